// `bartizan key import`. It needs no database and no network.
import { existsSync } from 'node:fs';
import { curve, keyPair } from '../../../wire/curve.js';
import { OperatorError } from '../../common/errors.js';
import type { ProtocolName } from '../../common/events.js';
import { readOrCreate } from '../../common/files.js';
import type { Settings } from '../../config/settings.js';
import { requireExpectedKey } from '../../datadir/guard.js';
import { askTower } from '../../datadir/lock.js';
import {
  deriveTowerKey,
  rootOfExtendedKey,
  rootOfSeed,
  SEED_WORDS,
  type RootKey,
} from '../../import/lnd-key.js';
import { importKey } from '../../datadir/keys.js';
import { printJson, printLine } from '../output.js';
import { withSecretInput, type AskSecret } from '../secret-input.js';

export interface KeyImportFlags {
  expect?: string;
  out?: string;
  protocol: ProtocolName;
  json?: boolean;
}

const publicKeyOf = (secretKey: Buffer): string => keyPair(secretKey).publicKey.toString('hex');

/** Takes the words as `lncli create` prints them too: numbered, over several lines, between two rules. */
async function readSeed(first: string, ask: AskSecret): Promise<RootKey> {
  const words: string[] = [];
  for (let line: string | undefined = first; line?.trim(); line = await ask('More words:')) {
    if (!line.includes('---')) words.push(...(line.match(/\p{L}+/gu) ?? []));
    if (words.length >= SEED_WORDS) break;
  }
  if (words.length !== SEED_WORDS) {
    throw new OperatorError(
      `expected a key of 64 hex digits, a root xprv, or the ${SEED_WORDS} words of an lnd seed`,
    );
  }
  const prompt = "The seed's passphrase, if it has one:";
  const line = await ask(prompt);
  return rootOfSeed(words, (line?.includes('END LND CIPHER SEED') ? await ask(prompt) : line) ?? '');
}

async function readSecret(ask: AskSecret): Promise<Buffer | RootKey> {
  const line = (await ask("The old tower's key, or its lnd's seed or root xprv (hidden):"))?.trim() ?? '';
  if (/^[a-z]p(rv|ub)\w{50,}$/.test(line)) return rootOfExtendedKey(line);
  const hex = /^(?:0x)?([0-9a-f]{16,})$/i.exec(line)?.[1];
  if (hex === undefined) return readSeed(line, ask);
  if (hex.length !== 64)
    throw new OperatorError(`a secret key has 64 hex digits, and this has ${hex.length}`);
  const secretKey = Buffer.from(hex, 'hex');
  if (!curve.isSecretKey(secretKey))
    throw new OperatorError('these 64 hex digits are not a valid secret key');
  return secretKey;
}

function parseExpected(text: string): string {
  const publicKey = /^(0[23][0-9a-f]{64})(@|$)/i.exec(text.trim())?.[1];
  if (!publicKey) throw new OperatorError('--expect takes a public key of 66 hex digits, or a tower URI');
  return publicKey.toLowerCase();
}

async function obtainKey({ expect, protocol }: KeyImportFlags, { network }: Settings): Promise<Buffer> {
  const expected = expect === undefined ? undefined : parseExpected(expect);
  const secret = await withSecretInput(readSecret);
  const isMainnet = network === 'mainnet';
  if (!Buffer.isBuffer(secret) && protocol !== 'lnd')
    throw new OperatorError('a teos key must be given as hex');
  const secretKey = Buffer.isBuffer(secret) ? secret : deriveTowerKey(secret, isMainnet);
  if (expected === undefined || expected === publicKeyOf(secretKey)) return secretKey;

  const isOtherNetwork =
    !Buffer.isBuffer(secret) && expected === publicKeyOf(deriveTowerKey(secret, !isMainnet));
  const cause = isOtherNetwork
    ? `that is this wallet's tower on ${isMainnet ? 'the test networks' : 'mainnet'}, not on ${network}: check --network`
    : `this key's public key is ${publicKeyOf(secretKey)}`;
  throw new OperatorError(`expected ${expected}, but ${cause}. Nothing was stored`);
}

export async function runKeyImport(
  extra: string[],
  flags: KeyImportFlags,
  settings: Settings,
): Promise<void> {
  if (extra.length > 0) {
    throw new OperatorError(
      "a secret is never taken as an argument: give it at the prompt or on standard input, and clear it from the shell's history",
    );
  }
  const { out, protocol } = flags;
  if (out !== undefined && existsSync(out)) throw new OperatorError(`${out} exists already`);
  if (out === undefined) await requireExpectedKey(settings);
  const secretKey = await obtainKey(flags, settings);
  const pubkey = publicKeyOf(secretKey);
  let isAdded = false;
  let remark: string;
  if (out === undefined) {
    isAdded = await importKey(settings.networkDir, protocol, secretKey);
    const isRunning = (await askTower(settings.networkDir, 'reload')) !== undefined;
    remark = `The ${settings.network} tower ${isAdded ? 'has' : 'already had'} this key, and answers to it ${isRunning ? 'now' : 'once it starts'}.`;
  } else {
    const text = `${secretKey.toString('hex')}\n`;
    if ((await readOrCreate(out, () => text)) !== text) throw new OperatorError(`${out} exists already`);
    remark = `${out} holds this one key. On the tower's machine, give it to \`bartizan key import\` on standard input.`;
  }
  if (flags.json) return printJson({ pubkey, protocol, added: isAdded });
  printLine(`Public key: ${pubkey}`);
  printLine(remark);
}
