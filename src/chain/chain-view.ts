// One chain up to one tip, as the follower and the rescans read it.
import type { Block } from '../../wire/block.js';
import type { Tip, ChainReader } from './source.js';

export interface ChainView extends ChainReader {
  readonly tip: Tip;
  /** False for a source that is syncing or has an old tip. */
  readonly isCurrent: boolean;
}

export interface ReadBlock {
  height: number;
  block: Block;
}

// bitcoind serves four calls at once, and each block in flight takes some megabytes.
const FETCH_AHEAD = 2;
// A block's time may be two hours ahead or about as far behind, and our own clock may be off.
const TIME_SLACK_SECONDS = 4 * 3600;
const TIME_STEP = 12;

/** Yields the blocks in order while the next ones are fetched. */
export async function* readBlocks(
  view: ChainView,
  first: number,
  last: number,
): AsyncGenerator<ReadBlock, void> {
  const fetch = async (height: number): Promise<Block> => view.block(await view.hashAt(height), height);
  const fetching = new Map<number, Promise<Block>>();
  for (let height = first; height <= last; height++) {
    const due = fetching.get(height) ?? fetch(height);
    fetching.delete(height);
    // Fetching ahead starts only after a first success, so that a retry costs one call.
    for (let next = height + 1; height > first && next <= Math.min(last, height + FETCH_AHEAD); next++) {
      if (fetching.has(next)) continue;
      const ahead = fetch(next);
      // A failure is thrown when that block's turn comes, and is of no interest if it never does.
      ahead.catch(() => undefined);
      fetching.set(next, ahead);
    }
    yield { height, block: await due };
  }
}

/** A height such that every block mined since `date` lies above it. */
export async function heightBefore(view: ChainView, date: Date): Promise<number> {
  const cutoff = date.getTime() / 1000 - TIME_SLACK_SECONDS;
  let { height, time } = view.tip;
  while (height > 0 && time >= cutoff) {
    height = Math.max(0, height - TIME_STEP);
    time = (await view.findHeader(await view.hashAt(height)))?.time ?? time;
  }
  return height;
}
