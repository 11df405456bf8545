// Undoes a start in reverse order, whether it finished or failed half way.

export class Cleanup {
  readonly #steps: (() => Promise<void>)[] = [];
  #running: Promise<void> | undefined;

  add(step: () => Promise<void>): void {
    this.#steps.unshift(step);
  }

  /** Returns `part`, and stops it on `run`. */
  adopt<Part extends { stop(): Promise<void> }>(part: Part): Part {
    this.add(() => part.stop());
    return part;
  }

  /** Runs every step once, also after one has failed, and then throws what failed. */
  run(): Promise<void> {
    return (this.#running ??= (async () => {
      const failures: unknown[] = [];
      for (const step of this.#steps) await step().catch((error: unknown) => failures.push(error));
      if (failures.length > 0) throw new AggregateError(failures);
    })());
  }
}
