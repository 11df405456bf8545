// Log lines about breaches: gathered during a transaction, written after its commit, one for many rows.
import { displayHash } from '../../wire/hash.js';
import type { Logger } from '../common/log.js';
import type { BreachChange } from '../store/breaches/records.js';

const MOST_KEPT = 1000;

function headline({ state, breach_height, cause, settled_by, is_void }: BreachChange): string {
  if (is_void) return 'a penalty is void, since one of its inputs is spent; the victim must claim to_local';
  switch (state) {
    case 'detected':
    case 'sent':
      return breach_height === null
        ? 'breach reorganised away; its penalty stays armed'
        : 'breach detected; sending its penalty';
    case 'confirmed':
      return 'penalty confirmed';
    case 'final':
      return 'penalty final';
    case 'settled':
      return `breach settled by another transaction (spender: ${settled_by})`;
    case 'invalid':
      if (settled_by) return `breach without a valid penalty settled (spender: ${settled_by})`;
      return `breach detected, but a backup for it is invalid: ${cause}`;
  }
}

export class BreachNews {
  readonly #items = new Map<string, { change: BreachChange; count: number }>();

  /** The records whose penalties are now to be offered. */
  readonly due: number[] = [];
  hasMatches = false;

  add(changes: BreachChange[]): void {
    for (const change of changes) {
      const key = `${change.breach_txid.toString('hex')} ${change.state}`;
      const item = this.#items.get(key) ?? { change, count: 0 };
      item.count += 1;
      this.#items.set(key, item);
    }
  }

  /** Unless `isAll`, the lines on bad blobs wait, so that a flood of them stays one line. */
  publish(log: Logger, isAll = true): void {
    const keepsInvalid = !isAll && this.#items.size < MOST_KEPT;
    for (const [key, { change, count }] of this.#items) {
      if (keepsInvalid && change.state === 'invalid') continue;
      this.#items.delete(key);
      const fields = {
        id: change.id,
        protocol: change.protocol,
        breach: displayHash(change.breach_txid),
        height: change.breach_height ?? undefined,
        penalty: change.penalty_txid ? displayHash(change.penalty_txid) : undefined,
        backups: count > 1 ? count : undefined,
      };
      const isGood = change.state === 'confirmed' || change.state === 'final';
      log[isGood ? 'info' : 'warn'](fields, headline(change));
    }
  }
}
