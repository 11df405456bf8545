// An appointment as teos shows it, to its user and to the operator.
import { displayHash } from '../../wire/hash.js';
import type { TeosAppointment } from '../store/teos/reports.js';

export type Entry =
  | { locator: string; encrypted_blob: string; to_self_delay: number }
  | { dispute_txid: string; penalty_txid: string; penalty_rawtx: string };

export function statusOf({ response }: TeosAppointment): 'being_watched' | 'dispute_responded' {
  return response ? 'dispute_responded' : 'being_watched';
}

export function entryOf({ locator, encrypted_blob, to_self_delay, response }: TeosAppointment): Entry {
  if (!response) {
    return {
      locator: locator.toString('hex'),
      encrypted_blob: encrypted_blob.toString('hex'),
      to_self_delay,
    };
  }
  return {
    dispute_txid: displayHash(response.disputeTxid),
    penalty_txid: displayHash(response.penaltyTxid),
    penalty_rawtx: response.penalty.toString('hex'),
  };
}
