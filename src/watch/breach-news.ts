// Log lines about breaches: gathered during a transaction, written after its commit, one for many rows.
import { displayHash } from '../../wire/hash.js';
import type { Logger } from '../common/log.js';
import type { BreachChange } from '../store/breaches.js';

function headline({ state, breach_height, cause, settled_by }: BreachChange): string {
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
      return `breach detected, but a backup for it is invalid: ${cause}`;
  }
}

export class BreachNews {
  readonly #items = new Map<string, { change: BreachChange; count: number }>();

  get isEmpty(): boolean {
    return this.#items.size === 0;
  }

  add(changes: BreachChange[]): void {
    for (const change of changes) {
      const key = `${change.breach_txid.toString('hex')} ${change.state}`;
      const item = this.#items.get(key) ?? { change, count: 0 };
      item.count += 1;
      this.#items.set(key, item);
    }
  }

  publish(log: Logger): void {
    for (const { change, count } of this.#items.values()) {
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
