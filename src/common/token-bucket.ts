// A rate limit that allows a minute's worth at once.

export class TokenBucket {
  #tokens: number;
  #filledAt: number;

  constructor(
    private readonly perMinute: number,
    private readonly now: () => number = () => performance.now(),
  ) {
    this.#tokens = perMinute;
    this.#filledAt = now();
  }

  take(): boolean {
    const now = this.now();
    this.#tokens = Math.min(
      this.perMinute,
      this.#tokens + ((now - this.#filledAt) * this.perMinute) / 60_000,
    );
    this.#filledAt = now;
    if (this.#tokens < 1) return false;
    this.#tokens -= 1;
    return true;
  }
}
