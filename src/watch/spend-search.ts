// What became of a breach that was found late. A node's coins say most of it, so no txindex is needed.
import type { Outpoint } from '../../wire/transaction.js';
import { readBlocks, type ChainView } from '../chain/chain-view.js';
import { PrunedError } from '../chain/source.js';
import {
  advanceSearches,
  listOutputSearches,
  recordSpends,
  recordUnspent,
  type OutputSearch,
} from '../store/breaches/outputs.js';
import { placeTransactions } from '../store/breaches/transactions.js';
import { seekUnplaced } from '../store/breaches/unplaced.js';
import type { Db } from '../store/db/database.js';
import { commit, type WatchContext } from './context.js';
import { recordBlockSpends } from './lookout.js';
import { positionAbove } from './rescanner.js';
import { reviewSome } from './review.js';

const OUTPUTS_PER_STEP = 200;
const BLOCKS_PER_STEP = 50;

type Finding = (db: Db, positionHeight: number) => Promise<void>;

class ChainMoved extends Error {}

/** The height of the transaction that made `outpoint`, if that is known to be unspent at the view's tip. */
async function unspentSince(view: ChainView, outpoint: Outpoint): Promise<number | undefined> {
  const coin = await view.coin?.(outpoint);
  if (coin && !coin.tipHash.equals(view.tip.hash)) throw new ChainMoved();
  return coin ? view.tip.height - coin.depth + 1 : undefined;
}

/** Undefined if only the blocks can tell. */
async function askCoins(view: ChainView, output: OutputSearch): Promise<Finding | undefined> {
  const breachHeight = await unspentSince(view, output);
  if (breachHeight !== undefined) {
    return async (db) => {
      await recordUnspent(db, output);
      await placeTransactions(db, [output.txid], breachHeight);
    };
  }
  for (const txid of output.penaltyTxids) {
    const height = await unspentSince(view, { txid, index: 0 });
    if (height === undefined) continue;
    return (db) => recordSpends(db, height, [{ ...output, spenderTxid: txid, spender: 'victim' }]);
  }
  return undefined;
}

async function search(context: WatchContext, view: ChainView, signal: AbortSignal): Promise<void> {
  const record = (finding: Finding): Promise<void> =>
    commit(context, async (db, news) => {
      const position = await positionAbove(db, view.tip);
      if (!position || signal.aborted) throw new ChainMoved();
      await finding(db, position.height);
      await reviewSome(db, news);
    });

  const outputs: OutputSearch[] = [];
  const findings: Finding[] = [];
  for (const output of await listOutputSearches(context.db, OUTPUTS_PER_STEP)) {
    const finding = await askCoins(view, output);
    if (finding) findings.push(finding);
    else outputs.push(output);
  }
  if (findings.length > 0) {
    await record(async (db, positionHeight) => {
      for (const finding of findings) await finding(db, positionHeight);
    });
  }
  const [newest] = outputs;
  if (!newest) return;

  const stepOver = (first: number, last: number, werePruned: boolean): Promise<void> =>
    record(async (db, positionHeight) => {
      await advanceSearches(db, { outputs, first, last, werePruned, positionHeight });
      const txids = outputs.map(({ txid }) => txid);
      if (!view.coin && last >= positionHeight) await seekUnplaced(db, txids);
    });
  const last = Math.min(view.tip.height, newest.height + BLOCKS_PER_STEP - 1);
  try {
    for await (const { height, block } of readBlocks(view, newest.height, last)) {
      await record((db) => recordBlockSpends(db, height, block));
    }
    await stepOver(newest.height, last, false);
  } catch (error) {
    if (!(error instanceof PrunedError)) throw error;
    // Only a source that has called the outputs spent shows that their spends lie in the pruned blocks.
    await stepOver(newest.height, error.firstKept - 1, view.coin !== undefined);
  }
}

/** `view` is a chain that the tower has read to its tip. */
export async function searchSpends(
  context: WatchContext,
  view: ChainView,
  signal: AbortSignal,
): Promise<void> {
  try {
    await search(context, view, signal);
  } catch (error) {
    // The next step starts again from the new tip.
    if (!(error instanceof ChainMoved)) throw error;
  }
}
