// Keeps the scan position at the best node's tip, and knows how well that is going.
import type { ChainView } from '../chain/chain-view.js';
import { followChain, type Ledger } from '../chain/follower.js';
import { messageOf } from '../common/errors.js';
import type { BlockId } from '../store/scanned-blocks.js';
import type { WatchContext } from './context.js';

// After this long a run ends, and the next one chooses the best node anew.
const RUN_MS = 2000;

export class TipFollower {
  position: BlockId | undefined;
  /** Why the last run failed, if no block has been read since. */
  failure: string | undefined;
  /** When the tower fell behind its node. Undefined while it is level. */
  #trailingSince: number | undefined = -Infinity;
  #nextRunAt = 0;

  constructor(
    private readonly context: WatchContext,
    private readonly ledger: Ledger,
  ) {}

  /** The best chain, if the tower has read it to its tip. */
  levelChain(): ChainView | undefined {
    const view = this.context.pool.bestChain(this.position?.hash);
    return view && this.position?.hash.equals(view.tip.hash) ? view : undefined;
  }

  /** Every new block puts the tower behind for a moment, which is not worth a word. */
  get isTrailing(): boolean {
    return (
      this.#trailingSince !== undefined &&
      performance.now() - this.#trailingSince > this.context.timing.graceMs
    );
  }

  async step(signal: AbortSignal): Promise<void> {
    if (this.levelChain()) {
      this.#trailingSince = this.failure = undefined;
      return;
    }
    const startedAt = performance.now();
    if (startedAt < this.#nextRunAt) return;
    const before = this.position;
    try {
      this.position = await this.ledger.position();
      const view = this.context.pool.bestChain(this.position?.hash);
      if (!view) return;
      this.#trailingSince ??= startedAt;
      await followChain(view, this.ledger, () => signal.aborted || performance.now() - startedAt > RUN_MS);
      this.position = await this.ledger.position();
      this.failure = undefined;
      if (this.position?.hash.equals(view.tip.hash)) this.#trailingSince = undefined;
    } catch (error) {
      this.#trailingSince ??= startedAt;
      this.failure = messageOf(error);
      this.context.log.debug({ cause: this.failure }, 'could not follow the chain; trying again');
    }
    const isStuck = this.failure !== undefined || this.position?.height === before?.height;
    if (isStuck && this.#trailingSince !== undefined) {
      this.#nextRunAt = performance.now() + this.context.timing.pollMs;
    }
  }
}
