// Backups that come after their breach: each new hint is compared with those of the recent blocks.
import { takeArrivals } from '../store/watch/arrivals.js';
import type { Db } from '../store/db/database.js';
import { HINT_HEAD_SIZE } from '../store/db/hints.js';
import { queueLateBlock } from '../store/watch/rescans.js';
import { listRecentBlocks, readHintHeads } from '../store/watch/scanned-blocks.js';
import type { HintedBlock } from './lookout.js';

const ROWS_PER_TAKE = 2000;
const FILTER_SIZE = 1 << 20;

export function hintHeadsOf({ byProtocol }: HintedBlock): Buffer {
  return Buffer.concat(byProtocol.map(({ hints }) => hints.heads()));
}

/** Two words for each head, in memory of their own. */
function toWords(heads: Buffer): Int32Array {
  return new Int32Array(
    Uint8Array.prototype.slice.call(heads).buffer,
    0,
    2 * Math.floor(heads.length / HINT_HEAD_SIZE),
  );
}

const slotAt = (words: Int32Array, at: number): number => (words[at] ?? 0) & (FILTER_SIZE - 1);
const keyAt = (words: Int32Array, at: number): string => `${words[at]} ${words[at + 1]}`;

export class LateBackups {
  /** A cache by block hash of what the database holds, so a rollback cannot make it wrong. */
  #recent = new Map<string, { height: number; words: Int32Array }>();
  readonly #filter = new Uint8Array(FILTER_SIZE);

  /**
   * Empties the queue of arrivals, and queues each block that one of them matches to be read again.
   * Since it runs under the lock, a backup is either seen by a block's scan or compared with it here.
   */
  async drain(db: Db): Promise<void> {
    let rows: Buffer[];
    do {
      rows = await takeArrivals(db, ROWS_PER_TAKE);
      if (rows.length === 0) return;
      await this.#refresh(db);
      for (const { height, heads } of this.#matches(toWords(Buffer.concat(rows))))
        await queueLateBlock(db, height, heads);
    } while (rows.length === ROWS_PER_TAKE);
  }

  async #refresh(db: Db): Promise<void> {
    const known = this.#recent;
    this.#recent = new Map();
    for (const { height, hash } of await listRecentBlocks(db)) {
      const key = hash.toString('hex');
      this.#recent.set(key, known.get(key) ?? { height, words: toWords(await readHintHeads(db, height)) });
    }
  }

  /** One pass over the blocks' heads, nearly all of which the filter turns away. */
  *#matches(arrived: Int32Array): Generator<{ height: number; heads: Buffer }> {
    const filter = this.#filter.fill(0);
    const keys = new Set<string>();
    for (let at = 0; at < arrived.length; at += 2) {
      filter[slotAt(arrived, at)] = 1;
      keys.add(keyAt(arrived, at));
    }
    for (const { height, words } of this.#recent.values()) {
      const found: number[] = [];
      for (let at = 0; at < words.length; at += 2) {
        if (filter[slotAt(words, at)] === 1 && keys.has(keyAt(words, at)))
          found.push(...words.subarray(at, at + 2));
      }
      if (found.length > 0) yield { height, heads: Buffer.from(Int32Array.from(found).buffer) };
    }
  }
}
