// Finds the terms of an adopted session: its blob's size leaves two types, and only the right terms fit the signature.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { BLOB_TYPES, blobSize, type BlobType } from '../../wire/blob.js';
import type { JusticeSource } from '../../wire/justice-draft.js';
import { findJustice, type Justice } from '../../wire/justice.js';
import { messageOf } from '../common/errors.js';
import type { Db } from '../store/db/database.js';
import { commonFeeRates } from '../store/lnd/sessions.js';

// lnd's option is in whole sat/vB, which is 250 sat/kw.
const LND_DEFAULT_RATE = 2500;
const LND_RATES = Array.from({ length: 997 }, (_, step) => 1000 + 250 * step);
const MOST_STORED_RATES = 100;
const RATES_PER_TURN = 16;

export const typesOfSize = (size: number): BlobType[] => BLOB_TYPES.filter((type) => blobSize(type) === size);

/** The likeliest first. */
export async function candidateRates(db: Db): Promise<bigint[]> {
  const stored = await commonFeeRates(db, MOST_STORED_RATES);
  return [...new Set([LND_DEFAULT_RATE, ...stored.slice(0, 3), ...LND_RATES, ...stored])].map(BigInt);
}

export async function searchTerms(
  types: BlobType[],
  source: Omit<JusticeSource, 'blobType'>,
  rates: bigint[],
): Promise<Justice | { invalid: string }> {
  let cause: unknown;
  for (let start = 0; start < rates.length; start += RATES_PER_TURN) {
    const feeRates = rates.slice(start, start + RATES_PER_TURN);
    for (const blobType of types) {
      try {
        return findJustice({ ...source, blobType, feeRates });
      } catch (error) {
        cause = error;
      }
    }
    await nextTurn();
  }
  return {
    invalid: `no terms fit this adopted session at ${rates.length} fee rates (last: ${messageOf(cause)})`,
  };
}
