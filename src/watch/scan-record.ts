// The follower's record, kept in Postgres: the position moves in the transaction that records a block.
import type { ScanRecord } from '../chain/follower.js';
import { forgetSpendsAbove, searchOutputsFrom } from '../store/breaches/outputs.js';
import { displaceAbove, markDueReviews } from '../store/breaches/transactions.js';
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
import { addHints, scanBlock } from './lookout.js';
import { reviewSome } from './review.js';

export function storedScanRecord(context: WatchContext, lateBackups: LateBackups): ScanRecord {
  const { log, protocols } = context;
  return {
    position: (atMost) => readPosition(context.db, atMost),
    horizon: () => readHorizon(context.db),

    async rewind(base) {
      const old = await readPosition(context.db);
      if (old) log.warn({ fork: base.height, depth: old.height - base.height }, 'the chain has reorganised');
      else log.info({ height: base.height + 1 }, 'first contact with a node; reading the chain');
      await commit(context, async (db, news) => {
        await forgetBlocksAbove(db, base.height);
        if (!(await readPosition(db))) await advancePosition(db, base, null);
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
        news.hasMatches = await scanBlock(db, hinted, height, () =>
          advancePosition(db, { height, hash: block.hash }, hintHeadsOf(hinted)),
        );
        await markDueReviews(db, height);
        await reviewSome(db, news);
      });
      log.debug({ height, transactions: block.txids.length }, 'scanned a block');
    },

    skipPruned: (firstHeight, last) =>
      commit(context, async (db) => {
        await lateBackups.drain(db);
        await recordGap(db, firstHeight, last.height);
        await searchOutputsFrom(db, firstHeight);
        await searchMatchesFrom(db, firstHeight);
        await advancePosition(db, last, null);
      }),
  };
}
