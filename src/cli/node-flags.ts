// The flags by which `invite add`, `invite set` and `nodes set` describe a node.
import { Option, type Command } from 'commander';
import { curve } from '../../wire/curve.js';
import { OperatorError } from '../common/errors.js';
import { formatSpan } from '../common/format.js';
import { doubtSize } from '../config/doubts.js';
import { parseBytes, parseDuration } from '../config/units.js';
import { httpUrl, publicKey, type Parser } from '../config/values.js';
import { DEFAULT_MAX_SILENCE_MS } from '../store/tower/node-facts.js';
import type { NodeChanges } from '../store/tower/node-settings.js';

export interface NodeFlags {
  name?: string;
  maxBytes?: string;
  maxSilence?: string;
  silence?: string;
  alertUrl?: string;
  teosUser?: string;
}

const FIRST = String.raw`\p{L}\p{N}\p{Extended_Pictographic}`;
// Persian, the Indian scripts and emoji need the two joiners.
const NAME = new RegExp(
  String.raw`^[${FIRST}](?:[${FIRST}\p{M} '‘’._@+&,()·・–-]|\p{Join_Control}){0,63}(?<! )$`,
  'u',
);
const NONE = /^(none|off|never|unlimited)$/i;
const LONGEST_SILENCE_MS = 3650 * 86_400_000;
const LONGEST_URL = 2000;

export function parseName(given: string): string {
  const name = given.normalize();
  if (NAME.test(name)) return name;
  throw new OperatorError(
    `${JSON.stringify(name)} cannot name an invite or a node: use up to 64 letters, digits, spaces and '._@+-&,(), starting with a letter or digit`,
  );
}

function parseQuota(text: string): number {
  const bytes = parseBytes(text);
  if (bytes === 0) throw new OperatorError('0 would admit no backup: write none for no limit');
  const doubt = doubtSize('--max-bytes', bytes);
  if (doubt) process.stderr.write(`note: ${doubt}\n`);
  return bytes;
}

function parseSilence(text: string): number | null {
  if (/^default$/i.test(text)) return null;
  const ms = NONE.test(text) ? 0 : parseDuration(text);
  if (ms === 0 || (ms >= 1000 && ms <= LONGEST_SILENCE_MS)) return Math.round(ms);
  throw new OperatorError(`${JSON.stringify(text)} is not between 1s and 3650d: write off for no limit`);
}

function parseAlertUrl(text: string): string {
  if (text.length > LONGEST_URL)
    throw new OperatorError(`must be a URL of at most ${LONGEST_URL} characters`);
  return httpUrl(text);
}

function parseTeosUser(text: string): Buffer {
  const key = Buffer.from(publicKey(text), 'hex');
  if (curve.isPublicKey(key)) return key;
  throw new OperatorError(`${text} is no valid public key: copy the user id anew`);
}

const orNone =
  <Value>(parse: Parser<Value>): Parser<Value | null> =>
  (text) =>
    NONE.test(text) ? null : parse(text);

function read<Value>(flag: string, text: string | undefined, parse: Parser<Value>): Value | undefined {
  // Most likely an unset shell variable, which must not take a setting away.
  if (text?.trim() === '') throw new OperatorError(`${flag} has an empty value`);
  try {
    return text === undefined ? undefined : parse(text);
  } catch (error) {
    throw error instanceof OperatorError ? new OperatorError(`${flag} ${error.message}`) : error;
  }
}

export function parseNodeFlags(flags: NodeFlags): NodeChanges {
  return {
    name: read('--name', flags.name, parseName),
    maxBytes: read('--max-bytes', flags.maxBytes, orNone(parseQuota)),
    maxSilenceMs: read('--max-silence', flags.maxSilence ?? flags.silence, parseSilence),
    alertUrl: read('--alert-url', flags.alertUrl, orNone(parseAlertUrl)),
    teosUserId: read('--teos-user', flags.teosUser, orNone(parseTeosUser)),
  };
}

export function addNodeOptions(command: Command): Command {
  const silence = `such as 90d, or off (default: ${formatSpan(DEFAULT_MAX_SILENCE_MS)})`;
  return command
    .option('--max-bytes <size>', 'the most that an invite may store, such as 500MB, or none (default: none)')
    .option('--max-silence <duration>', `how long it may send no backup before that is a problem, ${silence}`)
    .addOption(new Option('--silence <duration>').conflicts('maxSilence').hideHelp())
    .option(
      '--alert-url <url>',
      "where its own breaches and troubles are sent, with the tower's outages, or none",
    )
    .option('--teos-user <user-id>', 'the Eye of Satoshi user whom an invite admits, or none');
}
