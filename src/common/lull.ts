// Whether anything is going on. In a lull, background loops sleep instead of looking for work.

// Longer than the pause between two looks at the database, so that steady uploads make no lull.
const LINGER_MS = 1500;

export class Lull {
  readonly #sleepers = new Set<() => void>();
  readonly #duties = new Set<() => boolean>();
  #beginsAt = performance.now() + LINGER_MS;

  /** Whether nothing has happened since a little before `time`, which is of `performance.now()`. */
  hasLastedSince(time: number): boolean {
    return this.#beginsAt <= time;
  }

  /** Something has changed, or may have: every loop looks again. */
  stir(): void {
    this.#beginsAt = performance.now() + LINGER_MS;
    const sleepers = [...this.#sleepers];
    this.#sleepers.clear();
    for (const wake of sleepers) wake();
  }

  /** Calls `wake` at the next stir, unless the returned function has been called. */
  onStir(wake: () => void): () => void {
    this.#sleepers.add(wake);
    return () => void this.#sleepers.delete(wake);
  }

  /** For work that time alone makes due, such as a retry. It counts until the returned function is called. */
  stayAwakeWhile(isPending: () => boolean): () => void {
    this.#duties.add(isPending);
    return () => void this.#duties.delete(isPending);
  }

  stirIfPending(): void {
    if ([...this.#duties].some((isPending) => isPending())) this.stir();
  }
}
