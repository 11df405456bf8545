// Notices that anything was written, whoever wrote it. It reads no table, and no writer need announce itself.
import type { Store } from './database.js';

/** Every transaction below `next` has ended, but for those that are `running`. */
interface Snapshot {
  next: bigint;
  running: bigint[];
}

function parseSnapshot(text: string): Snapshot {
  const [, next = '', running = ''] = text.split(':');
  return { next: BigInt(next), running: running ? running.split(',').map(BigInt) : [] };
}

const hasEnded = ({ next, running }: Snapshot, id: bigint): boolean => id < next && !running.includes(id);
const countEnded = ({ next, running }: Snapshot): bigint => next - BigInt(running.length);

export class ChangeDetector {
  #last: Snapshot | undefined;
  #overlooked: bigint[] = [];

  constructor(private readonly store: Store) {}

  /** This transaction has committed, and is no change. Said too late, it has counted as one. */
  overlook(transactionId: bigint): void {
    this.#overlooked.push(transactionId);
  }

  /** Whether a writing transaction has ended since the last call, in any database of the server. */
  async hasChanged(): Promise<boolean> {
    const { rows } = await this.store.pool.query<{ seen: string }>('select pg_current_snapshot() as seen');
    const [before, now] = [this.#last, parseSnapshot(rows[0]?.seen ?? '')];
    const ended = this.#overlooked.filter((id) => hasEnded(now, id));
    // After a failover, the new server gives the ids of lost transactions to others.
    const isRewound = before === undefined || now.next < before.next;
    this.#overlooked = isRewound ? [] : this.#overlooked.filter((id) => !ended.includes(id));
    this.#last = now;
    if (isRewound) return true;
    const own = ended.filter((id) => !hasEnded(before, id)).length;
    return countEnded(now) - countEnded(before) !== BigInt(own);
  }
}
