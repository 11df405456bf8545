// Spreads costly work over turns of the event loop, so that sockets are served in between.

// Reading a block takes a hundred turns. After work this long, such as a wrong key that is tried against every
// invite without the addon, the others get as much time in one piece.
const LONG_MS = 20;
// Work that seems longer may only have been held up, as by swapping.
const LONGEST_REST_MS = 1000;

export class TimeSlice {
  #waiting: (() => void)[] = [];
  #spentMs = 0;
  #isScheduled = false;

  constructor(private readonly msPerTurn: number) {}

  /** Runs `work` at once while this turn has time left, and otherwise in order of arrival. */
  run<Result>(work: () => Result): Promise<Result> {
    return new Promise((resolve) => {
      // The inner promise runs `work` now and turns what it throws into a rejection.
      this.#waiting.push(() => resolve(new Promise<Result>((settle) => settle(work()))));
      this.#drain();
    });
  }

  #drain(): void {
    while (this.#spentMs < this.msPerTurn) {
      const next = this.#waiting.shift();
      if (!next) break;
      const began = performance.now();
      next();
      this.#spentMs += performance.now() - began;
    }
    if (this.#isScheduled || this.#spentMs === 0) return;
    this.#isScheduled = true;
    const resume = (): void => {
      this.#isScheduled = false;
      this.#spentMs = 0;
      this.#drain();
    };
    setImmediate(() =>
      this.#spentMs < LONG_MS ? resume() : void setTimeout(resume, Math.min(this.#spentMs, LONGEST_REST_MS)),
    );
  }
}
