// The fee rate from which a state is too small for a penalty. lnd's client then sends no backup of it.
import { BLOB_TYPES, type BlobType } from '../../wire/blob.js';
import { curve } from '../../wire/curve.js';
import { sha256 } from '../../wire/hash.js';
import { createJusticeKit } from '../../wire/justice-signing.js';
import { toLocalPath, toRemotePath } from '../../wire/scripts.js';
import type { RevokedState } from './records.js';

/** In sat per 1,000 weight units, as all rates here are. */
export const LND_DEFAULT_RATE = 2500;

const INPUT_WEIGHT = 4 * 41;
const TAPROOT_SCRIPT_SIZE = 34;

/** A witness's weight does not depend on its keys. */
function witnessWeights(blobType: BlobType): { toLocal: number; toRemote: number } {
  const key = curve.publicKey(sha256(Buffer.alloc(0)));
  const kit = createJusticeKit({
    blobType,
    sweepScript: key,
    revocationKey: key,
    delayKey: key,
    csvDelay: 1,
  });
  return {
    toLocal: toLocalPath(blobType, kit).witnessWeight,
    toRemote: toRemotePath(blobType, key).witnessWeight,
  };
}

const WITNESS_WEIGHTS = Object.fromEntries(BLOB_TYPES.map((type) => [type, witnessWeights(type)])) as Record<
  BlobType,
  ReturnType<typeof witnessWeights>
>;

/** The fee leaves dust at this rate and above. 0 or less with nothing to sweep, and infinite without amounts. */
export function prohibitiveRate(
  state: Pick<RevokedState, 'toLocal' | 'toRemote'>,
  blobType: BlobType,
  sweepScriptSize = TAPROOT_SCRIPT_SIZE,
): number {
  let [total, weight] = [0, 4 * (10 + 9 + sweepScriptSize) + 2];
  for (const role of ['toLocal', 'toRemote'] as const) {
    if (!state[role]) continue;
    total += state[role].value ?? Infinity;
    weight += INPUT_WEIGHT + WITNESS_WEIGHTS[blobType][role];
  }
  const dustLimit = sweepScriptSize === TAPROOT_SCRIPT_SIZE ? 330 : 294;
  return Math.ceil(((total - dustLimit + 1) * 1000) / weight);
}
