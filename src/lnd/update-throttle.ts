// Node accepts one connection in each turn of its event loop, and a thousand streaming clients make a turn
// last a tenth of a second. So while connections are arriving, only a few streamed updates pass in each turn.

const PASSES_PER_TURN = 4;

export class UpdateThrottle {
  readonly #waiting: (() => void)[] = [];
  #isClosed = false;
  #hasArrival = false;

  noteArrival(): void {
    this.#hasArrival = true;
    if (!this.#isClosed) setImmediate(() => this.#turn());
    this.#isClosed = true;
  }

  /** Undefined when there is no need to wait. */
  pass(): Promise<void> | undefined {
    return this.#isClosed ? new Promise((resolve) => this.#waiting.push(resolve)) : undefined;
  }

  #turn(): void {
    this.#isClosed = this.#hasArrival;
    this.#hasArrival = false;
    if (this.#isClosed) setImmediate(() => this.#turn());
    for (const admit of this.#waiting.splice(0, this.#isClosed ? PASSES_PER_TURN : Infinity)) admit();
  }
}
