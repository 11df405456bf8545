// Reads blocks below the scan position: for late backups, on request, and in gaps.
import { heightBefore, readBlocks, type ChainView } from '../chain/chain-view.js';
import { PrunedError } from '../chain/source.js';
import { messageOf } from '../common/errors.js';
import type { Db } from '../store/db/database.js';
import {
  advanceRescan,
  hasHeights,
  listRescans,
  readWantedHeads,
  recordGap,
  setRescanError,
  setRescanRange,
  splitGap,
  type Rescan,
} from '../store/watch/rescans.js';
import { readPosition, type BlockId } from '../store/watch/scanned-blocks.js';
import type { RescanRow } from '../store/db/tables/watch.js';
import { commit, type WatchContext } from './context.js';
import { addHints, narrowHints, scanBlock } from './lookout.js';
import { reviewSome } from './review.js';

// After this long the other ranges get their turn.
const TURN_MS = 3000;
const POLLS_BETWEEN_TRIES = 4;

/** The scan position, provided that `anchor`, on whose chain older blocks were fetched, is still part of it. */
export async function positionAbove(db: Db, anchor: BlockId): Promise<BlockId | undefined> {
  const stored = await readPosition(db, anchor.height);
  return stored?.hash.equals(anchor.hash) ? readPosition(db) : undefined;
}

export class Rescanner {
  readonly #resting = new Map<number, number>();

  constructor(
    private readonly context: WatchContext,
    private readonly readChain: () => Promise<ChainView | undefined>,
  ) {}

  async step(signal: AbortSignal): Promise<void> {
    const { db, timing } = this.context;
    for (const [id, until] of this.#resting) if (until <= performance.now()) this.#resting.delete(id);
    for (const row of await listRescans(db)) {
      const view = await this.readChain();
      if (!view || signal.aborted) return;
      if (this.#resting.has(row.id)) continue;
      try {
        await (hasHeights(row) ? this.#read(view, row, signal) : this.#resolve(view, row));
      } catch (error) {
        if (signal.aborted) return;
        this.#resting.set(row.id, performance.now() + POLLS_BETWEEN_TRIES * timing.pollMs);
        await setRescanError(db, row.id, messageOf(error));
      }
    }
  }

  async #resolve(view: ChainView, request: RescanRow): Promise<void> {
    // A node that is still syncing cannot tell how far back a time or a hash lies.
    if (request.first_height === null && !view.isCurrent) return;
    const first = Math.max(1, request.first_height ?? (await this.#reachOf(view, request)));
    await this.context.lock.transaction(async (db) => {
      const position = await positionAbove(db, view.tip);
      if (!position) return;
      await setRescanRange(db, request.id, first, Math.min(request.last_height ?? Infinity, position.height));
    });
    this.context.log.info({ from: first }, 'reading blocks again, as requested');
  }

  async #reachOf(view: ChainView, { requested_at, blocks_back, from_hash }: RescanRow): Promise<number> {
    const byCount = (await heightBefore(view, requested_at)) - (blocks_back ?? 0);
    if (!from_hash) return byCount;
    let header = await view.findHeader(from_hash);
    // A block that was reorganised away stands for the fork below it.
    while (header?.isStale && header.previousHash) {
      header = await view.findHeader(header.previousHash);
    }
    if (!header)
      this.context.log.warn('the node does not know the block to read from; going back by count alone');
    return Math.min(byCount, header?.height ?? Infinity);
  }

  async #read(view: ChainView, rescan: Rescan, signal: AbortSignal): Promise<void> {
    const { context } = this;
    const turnEndsAt = performance.now() + TURN_MS;
    try {
      for await (const { height, block } of readBlocks(view, rescan.next_height, rescan.last_height)) {
        const hinted = addHints(context.protocols, height, block);
        let isScanned = false;
        await commit(context, async (db, news) => {
          const position = await positionAbove(db, view.tip);
          const stored = await readPosition(db, height);
          if (!position || (stored?.height === height && !stored.hash.equals(block.hash))) return;
          const heads = await readWantedHeads(db, rescan.id);
          isScanned = await advanceRescan(db, rescan.id, height, height + 1);
          if (!isScanned) return;
          news.hasMatches = await scanBlock(db, heads ? narrowHints(hinted, heads) : hinted, position.height);
          await reviewSome(db, news);
        });
        if (!isScanned || signal.aborted || performance.now() > turnEndsAt) return;
      }
      if (rescan.reason !== 'late-backup') {
        context.log.info(
          { from: rescan.first_height, to: rescan.last_height },
          'finished reading old blocks',
        );
      }
    } catch (error) {
      if (!(error instanceof PrunedError)) throw error;
      await this.#setAside(rescan, error);
    }
  }

  /** What is pruned becomes, or stays, a gap. The rest of the range goes on. */
  async #setAside({ id, is_gap, last_height }: Rescan, { height, firstKept }: PrunedError): Promise<void> {
    const { lock, timing } = this.context;
    if (is_gap) this.#resting.set(id, performance.now() + timing.retryMs);
    await lock.transaction(async (db) => {
      if (is_gap) await splitGap(db, id, firstKept);
      else if (await advanceRescan(db, id, height, firstKept)) {
        await recordGap(db, height, Math.min(last_height, firstKept - 1));
      }
    });
  }
}
