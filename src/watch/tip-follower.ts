// Keeps the scan position at the best node's tip, and knows how well that is going.
import type { ChainView } from '../chain/chain-view.js';
import { followChain, type ScanRecord } from '../chain/follower.js';
import { messageOf } from '../common/errors.js';
import type { BlockId } from '../store/watch/scanned-blocks.js';
import type { WatchContext } from './context.js';

// A run that is cut short wastes the blocks that it has fetched ahead.
const SHORTEST_RUN_MS = 2000;

export class TipFollower {
  position: BlockId | undefined;
  /** Why the last run failed, if no block has been read since. */
  failure: string | undefined;
  readonly #record: ScanRecord;
  /** False during a run, and after one that failed: the stored position may differ from `position`. */
  #isPositionSure = false;
  /** When the tower fell behind its node. Undefined while it is level. */
  #trailingSince: number | undefined = -Infinity;
  #nextRunAt = 0;

  constructor(
    private readonly context: WatchContext,
    record: ScanRecord,
  ) {
    this.#record = {
      ...record,
      connect: async (height, block) => {
        await record.connect(height, block);
        this.position = { height, hash: block.hash };
        this.failure = undefined;
      },
      connectUnmatched: async (run) => {
        const count = await record.connectUnmatched(run);
        const last = run[count - 1];
        if (last) this.position = { height: last.height, hash: last.block.hash };
        return count;
      },
    };
  }

  get isLevel(): boolean {
    return this.#trailingSince === undefined;
  }

  /** Every new block puts the tower behind for a moment, which is not worth a word. */
  get isTrailing(): boolean {
    const since = this.#trailingSince;
    return since !== undefined && performance.now() - since > this.context.timing.graceMs;
  }

  /** The best chain, if the tower has read it to its tip. */
  levelChain(): ChainView | undefined {
    const view = this.#bestChain();
    return this.#isPositionSure && view && this.position?.hash.equals(view.tip.hash) ? view : undefined;
  }

  /**
   * The part of the best chain that has been read, for going over it again. New blocks come first, so there
   * is none while they are being read; but one that cannot be fetched must not hold up a late backup.
   */
  async readChain(): Promise<ChainView | undefined> {
    const { position } = this;
    const view = this.#bestChain();
    if (this.failure === undefined || !view || !position || position.height > view.tip.height) {
      return this.levelChain();
    }
    const isShared = position.hash.equals(await view.hashAt(position.height));
    return isShared ? { ...view, isCurrent: false, tip: { ...view.tip, ...position } } : undefined;
  }

  async step(signal: AbortSignal): Promise<void> {
    if (!this.levelChain() && performance.now() >= this.#nextRunAt) {
      const heightBefore = this.position?.height;
      try {
        await this.#run(signal);
      } catch (error) {
        this.#trailingSince ??= performance.now();
        this.failure = messageOf(error);
        this.context.log.debug({ cause: this.failure }, 'could not follow the chain; trying again');
      }
      const isStuck = this.#bestChain() && !this.levelChain() && this.position?.height === heightBefore;
      if (isStuck || this.failure !== undefined)
        this.#nextRunAt = performance.now() + this.context.timing.pollMs;
    }
    if (this.levelChain()) this.#trailingSince = this.failure = undefined;
  }

  #bestChain(): ChainView | undefined {
    return this.context.pool.bestChain(this.position?.hash);
  }

  async #run(signal: AbortSignal): Promise<void> {
    if (!this.#isPositionSure) await this.#readPosition();
    const view = this.#bestChain();
    if (!view) return;
    const startedAt = performance.now();
    this.#trailingSince ??= startedAt;
    const isOutdated = (): boolean =>
      performance.now() - startedAt > SHORTEST_RUN_MS && !this.#bestChain()?.tip.hash.equals(view.tip.hash);

    this.#isPositionSure = false;
    await followChain(view, this.#record, () => signal.aborted || isOutdated());
    await this.#readPosition();
    this.failure = undefined;
    if (this.position?.hash.equals(view.tip.hash)) this.#trailingSince = undefined;
  }

  async #readPosition(): Promise<void> {
    this.position = await this.#record.position();
    this.#isPositionSure = true;
  }
}
