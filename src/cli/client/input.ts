// The JSON that `add-appointment` and `send-update` take: one backup, or a list of them.
import { text as readText } from 'node:stream/consumers';
import * as z from 'zod';
import { blobSize, HINT_SIZE, kitVersion, type JusticeKit } from '../../../wire/blob.js';
import { PUBLIC_KEY_SIZE, SIGNATURE_SIZE } from '../../../wire/curve.js';
import { HASH_SIZE, parseDisplayHash } from '../../../wire/hash.js';
import { checked, fromHex, hex, u32 } from '../../client/fields.js';
import type { Penalty } from '../../client/teos-client.js';
import { makeUpdate, termsSchema, type Update } from '../../client/wtwire-session.js';
import { messageOf, OperatorError } from '../../common/errors.js';
import { readLines } from '../../config/text-file.js';
import type { Context } from './context.js';

const bytes = (size?: number): z.ZodType<Buffer> => hex(size).min(1, 'is empty').transform(fromHex);
const txid = hex(HASH_SIZE).transform(parseDisplayHash);

/** Templates and spreadsheets quote their numbers. */
const numeric = <Value>(schema: z.ZodType<Value>): z.ZodType<Value> =>
  z.preprocess(
    (value) => (typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value),
    schema,
  );

const optionalBytes = (size: number): z.ZodType<Buffer | undefined> =>
  bytes(size)
    .nullish()
    .transform((value) => value ?? undefined);

export function parsePenalty(json: unknown): Penalty {
  const fields = checked(z.object({ tx: bytes(), tx_id: txid, to_self_delay: numeric(u32) }), json);
  return { penaltyTx: fields.tx, breachTxid: fields.tx_id, toSelfDelay: fields.to_self_delay };
}

function parseKit(json: unknown, version: JusticeKit['version']): JusticeKit {
  const keySize = version === 0 ? PUBLIC_KEY_SIZE : PUBLIC_KEY_SIZE - 1;
  // Strict, since a misspelt optional field would quietly leave an output unpunished.
  const common = z.strictObject({
    sweep_script: bytes(),
    revocation_key: bytes(keySize),
    delay_key: bytes(keySize),
    to_local_signature: optionalBytes(SIGNATURE_SIZE),
    to_remote_key: optionalBytes(PUBLIC_KEY_SIZE),
    to_remote_signature: optionalBytes(SIGNATURE_SIZE),
  });
  const { kit } =
    version === 0
      ? checked(z.object({ kit: common.extend({ csv_delay: numeric(u32) }) }), json)
      : checked(z.object({ kit: common.extend({ delay_leaf_hash: bytes(HASH_SIZE) }) }), json);
  if (!kit.to_remote_key !== !kit.to_remote_signature) {
    throw new OperatorError('kit: to_remote_key and to_remote_signature go together');
  }
  if (!kit.to_local_signature && !kit.to_remote_signature)
    throw new OperatorError('kit: it has no signature');
  return {
    ...('csv_delay' in kit
      ? { version: 0, csvDelay: kit.csv_delay }
      : { version: 1, delayLeafHash: kit.delay_leaf_hash }),
    sweepScript: kit.sweep_script,
    revocationKey: kit.revocation_key,
    delayKey: kit.delay_key,
    toLocalSignature: kit.to_local_signature,
    toRemoteKey: kit.to_remote_key,
    toRemoteSignature: kit.to_remote_signature,
  };
}

export function parseUpdate(json: unknown): Update {
  const { blobType, sweepFeeRate } = termsSchema.shape;
  const given = checked(
    z.looseObject({ blob_type: numeric(blobType), sweep_fee_rate: numeric(sweepFeeRate) }),
    json,
  );
  const terms = { blobType: given.blob_type, sweepFeeRate: given.sweep_fee_rate };
  if ('hint' in given || 'blob' in given) {
    const encrypted = z.object({ hint: bytes(HINT_SIZE), blob: bytes(blobSize(terms.blobType)) });
    return { ...terms, ...checked(encrypted, json) };
  }
  const breachTxid = checked(z.object({ breach_txid: txid }), json).breach_txid;
  return makeUpdate({ ...terms, breachTxid, kit: parseKit(json, kitVersion(terms.blobType)) });
}

async function readSource({ argument, flags: { file } }: Context): Promise<{ name: string; text: string }> {
  if ((argument === '') === (file === undefined)) {
    throw new OperatorError('give the JSON either as the argument or with -f FILE');
  }
  if (file === undefined) return { name: 'the argument', text: argument };
  if (file === '-') return { name: 'standard input', text: await readText(process.stdin) };
  return { name: file, text: (await readLines(file)).join('\n') };
}

/** The parser counts characters, and a person with an editor counts lines. */
function parseWithLines(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    const onLine = (_: string, at: string): string =>
      `on line ${text.slice(0, Number(at)).split('\n').length}`;
    const fault = messageOf(cause).replace(/(?:in JSON )?at position (\d+).*/, onLine);
    throw new OperatorError(fault.replace(/\s+/g, ' '), { cause });
  }
}

/** Every item is checked before any is queued. */
export async function readBackups<Backup>(
  context: Context,
  parse: (json: unknown) => Backup,
): Promise<Backup[]> {
  const { name, text } = await readSource(context);
  const explained = <Value>(place: string, read: () => Value): Value => {
    try {
      return read();
    } catch (cause) {
      throw new OperatorError(`${place}: ${messageOf(cause)}`, { cause });
    }
  };
  if (text.trim() === '') throw new OperatorError(`${name} is empty`);
  const json = explained(`${name} is not JSON`, () => parseWithLines(text));
  if (!Array.isArray(json)) return [explained(name, () => parse(json))];
  if (json.length === 0) throw new OperatorError(`${name} is an empty list`);
  return json.map((item, index) => explained(`${name}, item ${index + 1}`, () => parse(item)));
}
