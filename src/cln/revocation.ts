// What the hook `commitment_revocation` brings, made into an appointment.
import * as z from 'zod';
import { WireError } from '../../wire/errors.js';
import { parseDisplayHash } from '../../wire/hash.js';
import { parsePenalty } from '../../wire/penalty-check.js';
import type { Appointment } from '../../wire/teos.js';
import { readWitness } from '../../wire/witness.js';
import { makeAppointment } from '../client/index.js';
import { channelId, hexOf, shaped } from './shapes.js';

export interface Revocation {
  channelId: string;
  state: number;
  /** Its `toSelfDelay` is the one in the penalty's script, or `NO_DELAY`. */
  appointment: Appointment;
}

/** For a penalty that does not take the peer's balance out of its commitment. */
export const NO_DELAY = 0;

const payload = z.object({
  commitment_txid: hexOf(32),
  penalty_tx: z.hex().min(2),
  channel_id: channelId,
  commitnum: z.int().nonnegative(),
});

/** The signature cannot be checked: it covers the amount spent, which the hook does not give. */
function delayOf(penaltyTx: Buffer, breachTxid: Buffer): number {
  try {
    const spend = parsePenalty(penaltyTx)
      .inputs.filter(({ txid }) => txid.equals(breachTxid))
      .map(({ witness }) => readWitness(witness))
      .find((known) => known?.output === 'to_local' && known.spender === 'victim');
    return spend?.csvDelay ?? NO_DELAY;
  } catch (error) {
    if (error instanceof WireError) return NO_DELAY;
    throw error;
  }
}

export function readRevocation(params: unknown): Revocation {
  const hook = shaped(payload, params, 'commitment_revocation is malformed');
  const [breachTxid, penaltyTx] = [
    parseDisplayHash(hook.commitment_txid),
    Buffer.from(hook.penalty_tx, 'hex'),
  ];
  const appointment = makeAppointment({ breachTxid, penaltyTx, toSelfDelay: delayOf(penaltyTx, breachTxid) });
  return { channelId: hook.channel_id, state: hook.commitnum, appointment };
}
