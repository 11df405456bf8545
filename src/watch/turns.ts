// Fair turns: work ranks by what its owner, or its breach, has been given before it.

export class Turns {
  #spent = new Map<string, number>();

  /** The lower the result, the sooner the work. A flood gives each of its items a later turn. */
  take(cost: number, ...claimants: string[]): number {
    const turns = claimants.map((claimant) => {
      const spent = (this.#spent.get(claimant) ?? 0) + cost;
      this.#spent.set(claimant, spent);
      return spent;
    });
    return Math.max(...turns);
  }

  /** For when nobody waits. */
  reset(): void {
    this.#spent.clear();
  }
}
