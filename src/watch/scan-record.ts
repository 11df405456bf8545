// The follower's record, kept in Postgres: the position moves in the transaction that records a block.
import { setImmediate as yieldToUploads } from 'node:timers/promises';
import type { ScanRecord } from '../chain/follower.js';
import { forgetSpendsAbove, searchOutputsFrom } from '../store/breaches/outputs.js';
import { displaceAbove, markDueReviews } from '../store/breaches/transactions.js';
import type { Db } from '../store/db/database.js';
import { searchMatchesFrom } from '../store/watch/matches.js';
import { cutRescansAbove, recordGap } from '../store/watch/rescans.js';
import {
  advancePosition,
  forgetBlocksAbove,
  readHorizon,
  readPosition,
} from '../store/watch/scanned-blocks.js';
import { commit, type WatchContext } from './context.js';
import { hintHeadsOf, type LateBackups } from './late-backups.js';
import { addHints, countUnmatched, scanBlock, scanUnmatched, type HintedBlock } from './lookout.js';
import { reviewSome } from './review.js';

function moveOver(db: Db, blocks: HintedBlock[]): Promise<void> {
  return advancePosition(
    db,
    ...blocks.map((each) => ({ height: each.height, hash: each.block.hash, hint_heads: hintHeadsOf(each) })),
  );
}

export function storedScanRecord(context: WatchContext, lateBackups: LateBackups): ScanRecord {
  const { log, protocols } = context;
  const logScanned = ({ height, transactionCount }: HintedBlock): void =>
    log.debug({ height, transactions: transactionCount }, 'scanned a block');
  return {
    position: (atMost) => readPosition(context.db, atMost),
    horizon: () => readHorizon(context.db),

    async rewind(base) {
      const old = await readPosition(context.db);
      if (old) log.warn({ fork: base.height, depth: old.height - base.height }, 'the chain has reorganised');
      else log.info({ height: base.height + 1 }, 'first contact with a node; reading the chain');
      await commit(context, async (db, news) => {
        await forgetBlocksAbove(db, base.height);
        if (!(await readPosition(db))) await advancePosition(db, base);
        await cutRescansAbove(db, base.height);
        await displaceAbove(db, base.height);
        await forgetSpendsAbove(db, base.height);
        await reviewSome(db, news);
      });
    },

    async connect(height, block) {
      const hinted = addHints(protocols, height, block);
      await commit(context, async (db, news) => {
        // First, because this block pushes an old one out of those that late backups are compared with.
        await lateBackups.drain(db);
        news.hasMatches = await scanBlock(db, hinted, height, () => moveOver(db, [hinted]));
        await markDueReviews(db, height);
        await reviewSome(db, news);
      });
      logScanned(hinted);
    },

    async connectUnmatched(run) {
      const hinted: HintedBlock[] = [];
      for (const { height, block } of run) {
        hinted.push(addHints(protocols, height, block));
        await yieldToUploads();
      }
      const scanned = await commit(context, async (db, news) => {
        await lateBackups.drain(db);
        const unmatched = hinted.slice(0, await countUnmatched(protocols, hinted));
        const last = unmatched.at(-1);
        if (!last) return [];
        await scanUnmatched(db, unmatched);
        await moveOver(db, unmatched);
        await markDueReviews(db, last.height);
        await reviewSome(db, news);
        return unmatched;
      });
      scanned.forEach(logScanned);
      return scanned.length;
    },

    skipPruned: (firstHeight, last) =>
      commit(context, async (db) => {
        await lateBackups.drain(db);
        await recordGap(db, firstHeight, last.height);
        await searchOutputsFrom(db, firstHeight);
        await searchMatchesFrom(db, firstHeight);
        await advancePosition(db, last);
      }),
  };
}
