// One statement at a time for many callers. A lone call runs at once, and what arrives meanwhile shares the next.
import { setImmediate as nextTurn } from 'node:timers/promises';

interface Waiter<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

const LARGEST_BATCH = 512;
// Below this size, a statement's fixed cost outweighs what halving gains.
const SMALLEST_HALF = 8;
// Up to this many callers, waiting for the end of the event loop's turn would gather nothing.
const FEW = 2;
const FADING = 0.9;

export class Batcher<Item, Result> {
  readonly #waiting: Waiter<Item, Result>[] = [];
  #isRunning = false;
  #lastSize = 0;
  /** About how many callers have been taking turns lately. */
  #crowd = 0;

  /** `run` does all of its items or none, and gives a result for each, in order. */
  constructor(private readonly run: (items: Item[]) => Promise<Result[]>) {}

  /** The item's statement begins after this call, and has ended when the promise settles. */
  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ item, resolve, reject });
      if (!this.#isRunning) void this.#drain();
    });
  }

  /** A crowd goes in two halves, so that we answer one while Postgres works on the other. */
  #takeBatch(): Waiter<Item, Result>[] {
    this.#crowd = Math.max(this.#waiting.length + this.#lastSize, FADING * this.#crowd);
    const half = Math.max(SMALLEST_HALF, Math.ceil(this.#crowd / 2));
    const batch = this.#waiting.splice(0, Math.min(half, LARGEST_BATCH));
    this.#lastSize = batch.length;
    return batch;
  }

  async #drain(): Promise<void> {
    this.#isRunning = true;
    if (this.#crowd > FEW) await nextTurn();
    while (this.#waiting.length > 0) {
      const batch = this.#takeBatch();
      try {
        const results = await this.run(batch.map(({ item }) => item));
        // What this turn still reads joins the next statement, which leaves before these callers go on.
        if (this.#crowd > FEW) await nextTurn();
        batch.forEach((waiter, index) => waiter.resolve(results[index] as Result));
      } catch (error) {
        // Those queued behind a hung statement have waited long enough, and a refusal loses nothing.
        for (const waiter of [...batch, ...this.#waiting.splice(0)]) waiter.reject(error);
      }
    }
    this.#isRunning = false;
  }
}
