// Commits at once when idle, and gathers what arrives during a commit into the next one.

interface Waiter<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

export class GroupCommit<Item, Result> {
  readonly #waiting: Waiter<Item, Result>[] = [];
  #isCommitting = false;

  /** `commit` stores all of its items or none, and gives a result for each, in order. */
  constructor(
    private readonly commit: (items: Item[]) => Promise<Result[]>,
    private readonly largestBatch = 512,
  ) {}

  /** Settles only after the item's own commit has ended. */
  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ item, resolve, reject });
      if (!this.#isCommitting) void this.#drain();
    });
  }

  async #drain(): Promise<void> {
    this.#isCommitting = true;
    while (this.#waiting.length > 0) {
      const batch = this.#waiting.splice(0, this.largestBatch);
      try {
        const results = await this.commit(batch.map(({ item }) => item));
        batch.forEach((waiter, index) => waiter.resolve(results[index] as Result));
      } catch (error) {
        // Those queued behind a hung commit have waited long enough, and a refusal loses nothing.
        for (const waiter of [...batch, ...this.#waiting.splice(0)]) waiter.reject(error);
      }
    }
    this.#isCommitting = false;
  }
}
