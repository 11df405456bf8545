// Waits on a node's `waitfornewblock`, which spares the polls and tells of a block at once.
import { NodeError } from './client.js';
import type { NodeApi } from './node-api.js';

// In polls. bitcoind logs a warning for each call outside its whitelist.
const PAUSE = { wait: 12, afterFailure: 40, afterRefusal: 2400 };

export class BlockWait {
  #restsUntil = 0;

  /** `timeoutMs` is the silence after which the node counts as hung. */
  constructor(
    private readonly api: NodeApi,
    private readonly timeoutMs: number,
  ) {}

  get isAllowed(): boolean {
    return performance.now() >= this.#restsUntil;
  }

  /** Throws only if the node hangs: the next poll shows any other fault, and sooner. */
  async untilNews(pollMs: number): Promise<void> {
    try {
      await this.api.waitForBlock(Math.ceil(Math.min(PAUSE.wait * pollMs, this.timeoutMs / 3)));
    } catch (error) {
      if (!(error instanceof NodeError)) throw error;
      const isHung = error.fault === 'hung';
      const pause = error.isForbiddenCall || isHung ? PAUSE.afterRefusal : PAUSE.afterFailure;
      this.#restsUntil = performance.now() + pause * pollMs;
      if (isHung) throw error;
    }
  }
}
