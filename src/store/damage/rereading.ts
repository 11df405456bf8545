// Has blocks read again that were read while something was damaged.
import type { Db } from '../db/database.js';
import { cancelRescan, requestRescan } from '../watch/rescans.js';
import { RECENT_BLOCKS } from '../watch/scanned-blocks.js';
import { run, select } from './statements.js';

/** Two weeks, lnd's longest default delay: a breach that old may still be waiting for its penalty. */
export const LONGEST_DELAY = 2016;

/** One scrub's requests, each of which takes the place of the one before. Make each in the mend's transaction. */
export class Rereading {
  #queued: { id: number; fromHeight: number } | undefined;

  /** `soundHeight` is the scan position at which all was last known to be sound, or null if it never was. */
  constructor(readonly soundHeight: number | null) {}

  /** For backups that could not be found. A late backup is compared with the recent blocks, so those count too. */
  async sinceSound(db: Db, soundHeight = this.soundHeight): Promise<void> {
    const { lowest } = await this.#readScanned(db);
    if (lowest !== null) await this.#queue(db, Math.max(lowest, (soundHeight ?? 0) - RECENT_BLOCKS));
  }

  /** For lost bookkeeping, which may have been about any breach that is still open. */
  async allOpenBreaches(db: Db): Promise<void> {
    const { highest } = await this.#readScanned(db);
    if (highest === null) return void (await requestRescan(db, { blocksBack: LONGEST_DELAY }));
    await this.sinceSound(db);
    await this.#queue(db, highest - LONGEST_DELAY);
  }

  async #readScanned(db: Db): Promise<{ lowest: number | null; highest: number | null }> {
    const [row] = await select<{ lowest: number | null; highest: number | null }>(
      db,
      'select min(height) as lowest, max(height) as highest from scanned_blocks',
    );
    return row ?? { lowest: null, highest: null };
  }

  async #queue(db: Db, height: number): Promise<void> {
    const fromHeight = Math.max(1, Math.min(height, this.#queued?.fromHeight ?? Infinity));
    if (this.#queued) await cancelRescan(db, this.#queued.id);
    this.#queued = { id: await requestRescan(db, { fromHeight }), fromHeight };
  }
}

/** Moves the scan position below any lost row of the recent blocks, whose hints late backups are compared with. */
export async function stepBackOverLostBlocks(db: Db): Promise<void> {
  await run(
    db,
    `delete from scanned_blocks where height > (
      select min(height) from (select height, lead(height) over (order by height) as next from scanned_blocks) blocks
      where next > height + 1 and next > (select max(height) from scanned_blocks) - ${RECENT_BLOCKS})`,
  );
}
