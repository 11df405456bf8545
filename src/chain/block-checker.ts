// Parses and checks blocks. While full ones come in a row, a second thread does their hashing.
import { availableParallelism } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { parseCheckedBlock } from '../../wire/block-check.js';
import { blockWithTxids, type Block } from '../../wire/block.js';
import { asBuffer } from '../../wire/bytes.js';
import type { Network } from '../../wire/networks.js';
import { messageOf } from '../common/errors.js';
import { inOrder } from '../common/in-order.js';

export interface BlockToCheck {
  raw: Uint8Array;
  network: Network;
  height: number;
}

/** The txids of a sound block, end to end. Null leaves the block, and the words for its fault, to this thread. */
export type Verdict = Uint8Array | null;

const LARGE_BYTES = 200_000;
// The thread takes 35 MB, so it runs only while large blocks come this close together.
const RUSH_MS = 1000;

class HashingThread {
  isOver = false;
  readonly #worker = new Worker(new URL('./block-thread.js', import.meta.url), {
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: 12 },
  });
  /** It answers in order. */
  readonly #waiting: ((verdict: Verdict) => void)[] = [];
  readonly #idle = setTimeout(() => this.#endIfIdle(), RUSH_MS);

  constructor(onFailure: (error: unknown) => void) {
    this.#worker.on('message', (verdict: Verdict) => {
      this.#waiting.shift()?.(verdict);
      this.#idle.refresh();
    });
    this.#worker.on('error', onFailure).on('exit', () => {
      this.isOver = true;
      for (const answer of this.#waiting.splice(0)) answer(null);
    });
  }

  check(block: BlockToCheck): Promise<Verdict> {
    this.#worker.postMessage(block);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #endIfIdle(): void {
    if (this.#waiting.length > 0) return;
    this.isOver = true;
    void this.#worker.terminate();
  }
}

const nextHere = inOrder();
let thread: HashingThread | undefined;
let mayUseThread = availableParallelism() > 1;
let lastLargeAt = -Infinity;

function giveUpThread(error: unknown): void {
  mayUseThread = false;
  process.emitWarning(`blocks are hashed in one thread, since a second failed: ${messageOf(error)}`);
}

function threadFor({ raw }: BlockToCheck): HashingThread | undefined {
  if (raw.length < LARGE_BYTES || !mayUseThread) return undefined;
  const isRush = performance.now() - lastLargeAt < RUSH_MS;
  lastLargeAt = performance.now();
  try {
    if (isRush && (!thread || thread.isOver)) thread = new HashingThread(giveUpThread);
  } catch (error) {
    giveUpThread(error);
  }
  return thread?.isOver ? undefined : thread;
}

/** Throws a `WireError` as `parseCheckedBlock` does. The caller must compare its hash. */
export async function checkedBlock(wanted: BlockToCheck): Promise<Block> {
  const txids = await threadFor(wanted)?.check(wanted);
  if (txids) return blockWithTxids(wanted.raw, asBuffer(txids));
  // Blocks that arrive together are hashed in separate turns, so that uploads get in between.
  await nextHere(() => nextTurn());
  return parseCheckedBlock(wanted.raw, wanted.network, wanted.height);
}
