// Far behind the tip, blocks are read in runs. A run shares one commit, and its hints share pages of the index.
import type { ReadBlock } from './chain-view.js';

const RUN_LENGTH = 8;
/** Nearer to the tip than this, blocks come one by one. */
const FAR = 3 * RUN_LENGTH;
// A block that has come may hold a breach, and must not wait long for one that has not.
const GATHER_MS = 1000;

const ignore = (): undefined => undefined;

/** The next run is gathered while one is being read. A failure is thrown after the blocks before it. */
export async function* inRuns(
  blocks: AsyncIterator<ReadBlock, void>,
  tipHeight: number,
): AsyncGenerator<ReadBlock[], void> {
  let coming: Promise<IteratorResult<ReadBlock, void>> | undefined;
  let isOver = false;
  const gather = async (most: number): Promise<ReadBlock[]> => {
    const run: ReadBlock[] = [];
    let timer: NodeJS.Timeout | undefined;
    let late: Promise<undefined> | undefined;
    while (run.length < most && !isOver) {
      coming ??= blocks.next();
      const next = await (late ? Promise.race([coming.catch(ignore), late]) : coming);
      if (!next || next.done) break;
      coming = undefined;
      run.push(next.value);
      late ??= new Promise((resolve) => (timer = setTimeout(() => resolve(undefined), GATHER_MS)));
    }
    clearTimeout(timer);
    return run;
  };

  try {
    // The first comes alone, so that a retry costs one block and gets past it.
    for (let run = await gather(1), isFirst = true; run[0]; isFirst = false) {
      const ahead = !isFirst && run[0].height + FAR <= tipHeight ? gather(RUN_LENGTH) : undefined;
      // It is thrown when that run's turn comes, and is of no interest if it never does.
      ahead?.catch(ignore);
      yield run;
      run = await (ahead ?? gather(1));
    }
  } finally {
    isOver = true;
  }
}
