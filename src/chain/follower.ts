// Following the chain: find the fork, disconnect, connect. It keeps no state, so a failed run is just repeated.
import type { Block } from '../../wire/block.js';
import { inRuns } from './block-runs.js';
import { heightBefore, readBlocks, type ChainView, type ReadBlock } from './chain-view.js';
import { PrunedError } from './source.js';

interface BlockId {
  height: number;
  hash: Buffer;
}

/** The record of what has been read. Each change is atomic. */
export interface ScanRecord {
  /** The highest block on record, or the highest at or below `atMost`. */
  position(atMost?: number): Promise<BlockId | undefined>;
  /** What a reading from scratch must cover. `since` is undefined when there is nothing to watch for yet. */
  horizon(): Promise<{ since: Date | undefined; lowestHeight: number | undefined }>;
  /** Undoes every block above `base`, and makes it the position. */
  rewind(base: BlockId): Promise<void>;
  connect(height: number, block: Block): Promise<void>;
  /** Connects the blocks before the first that may match a hint, and returns how many those are. */
  connectUnmatched(run: ReadBlock[]): Promise<number>;
  /** Makes `last` the position, and records the blocks from `firstHeight` to it as unread. */
  skipPruned(firstHeight: number, last: BlockId): Promise<void>;
}

/** How far back a backup may come after its breach. */
const LOOK_BACK = 144;
const DAY_MS = 24 * 3600_000;

async function isOnChain(view: ChainView, { height, hash }: BlockId): Promise<boolean> {
  return hash.equals(await view.hashAt(height));
}

/** The highest block on record that the node shares, given one that it does not. */
async function findFork(view: ChainView, record: ScanRecord, foreign: BlockId): Promise<BlockId | undefined> {
  let shared: BlockId | undefined;
  let low = -1;
  let high = foreign.height;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    const block = await record.position(middle);
    if (!block || (await isOnChain(view, block))) [low, shared] = [middle, block];
    else high = block.height;
  }
  return shared;
}

/** Where to begin when nothing on record is of use. Undefined while the node is too far back to tell. */
async function findStart(view: ChainView, record: ScanRecord): Promise<BlockId | undefined> {
  const { since, lowestHeight = Infinity } = await record.horizon();
  // Starting under the tip of a node that has years to sync would be safe, but would read all those years.
  if (!view.isCurrent && view.tip.time * 1000 < (since ?? new Date()).getTime() - DAY_MS) return undefined;
  const unguarded = since ? await heightBefore(view, since) : view.tip.height;
  const height = Math.max(0, Math.min(unguarded - LOOK_BACK, lowestHeight - 1));
  return { height, hash: await view.hashAt(height) };
}

/** The block to read on from. Undefined if the node has nothing to add. */
async function findBase(
  view: ChainView,
  record: ScanRecord,
  position: BlockId,
): Promise<BlockId | undefined> {
  const comparable = position.height <= view.tip.height ? position : await record.position(view.tip.height);
  if (!comparable) return undefined;
  // A node that agrees as far as it goes is behind, and that is no reorganisation.
  if (await isOnChain(view, comparable)) return comparable === position ? position : undefined;
  return (await findFork(view, record, comparable)) ?? findStart(view, record);
}

async function begin(view: ChainView, record: ScanRecord): Promise<BlockId | undefined> {
  const start = await findStart(view, record);
  if (start) await record.rewind(start);
  return start;
}

/** Brings the record to the view's tip, or as near as it gets before `shouldYield` or a reorganisation. */
export async function followChain(
  view: ChainView,
  record: ScanRecord,
  shouldYield: () => boolean,
): Promise<void> {
  const position = (await record.position()) ?? (await begin(view, record));
  const base = position && (await findBase(view, record, position));
  if (!base) return;

  // Nothing is undone until the new branch has shown a block: a node that serves none changes nothing.
  let isRewound = base === position;
  const rewind = async (): Promise<void> => {
    if (!isRewound) await record.rewind(base);
    isRewound = true;
  };
  let previousHash = base.hash;
  try {
    for await (const run of inRuns(readBlocks(view, base.height + 1, view.tip.height), view.tip.height)) {
      for (const { height, block } of run) {
        if (!block.previousHash.equals(previousHash))
          throw new Error(`block ${height} changed as it was read`);
        previousHash = block.hash;
      }
      await rewind();
      const connected = run.length > 1 ? await record.connectUnmatched(run) : 0;
      for (const { height, block } of run.slice(connected)) {
        await record.connect(height, block);
        if (shouldYield()) return;
      }
      if (connected === run.length && shouldYield()) return;
    }
  } catch (error) {
    if (!(error instanceof PrunedError)) throw error;
    const height = Math.min(error.firstKept - 1, view.tip.height);
    const hash = await view.hashAt(height);
    await rewind();
    await record.skipPruned(error.height, { height, hash });
  }
}
