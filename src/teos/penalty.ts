// What an appointment's blob yields once its breach is known. Its stated delay counts for nothing.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { WireError } from '../../wire/errors.js';
import { checkPenaltyInSteps, parsePenalty } from '../../wire/penalty-check.js';
import { decryptPenalty, type Dialect } from '../../wire/teos.js';
import type { Transaction } from '../../wire/transaction.js';
import type { BlobOutcome } from '../store/protocol.js';

// Signature checks must not hold uploads up.
const INPUTS_PER_TURN = 25;

export async function openAppointment(
  dialect: Dialect,
  encryptedBlob: Buffer,
  breach: Transaction,
  maySearch: boolean,
): Promise<BlobOutcome | undefined> {
  let penalty: Transaction;
  try {
    penalty = parsePenalty(decryptPenalty(dialect, encryptedBlob, breach.txid));
  } catch (error) {
    if (error instanceof WireError) return { invalid: error.message };
    throw error;
  }
  const steps = checkPenaltyInSteps(penalty, breach, maySearch);
  for (let count = 1; ; count++) {
    const step = steps.next();
    if (step.done) return step.value && { penalty, ...step.value };
    if (count % INPUTS_PER_TURN === 0) await nextTurn();
  }
}
