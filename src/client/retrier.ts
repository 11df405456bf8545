// The loop that tries each tower whose time has come. Every tower has its own attempt, so none waits for another.
import { setTimeout } from 'node:timers/promises';

/** The time by which attempts are scheduled, so that a test can supply its own. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /** Resolves after `ms`, or as soon as `signal` is aborted. */
  sleep(ms: number, signal: AbortSignal): Promise<void>;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  sleep: (ms, signal) =>
    setTimeout(ms, undefined, { signal }).catch((error: unknown) => {
      if (!signal.aborted) throw error;
    }),
};

interface RetrierWork {
  towerIds(): Promise<string[]>;
  attemptIfDue(towerId: string, signal: AbortSignal): Promise<void>;
  onError(error: unknown): void;
}

/** The schedule is on disk, where other processes change it too, so it is read again this often. */
const POLL_MS = 1000;

export class Retrier {
  readonly #attempts = new Map<string, { done: Promise<void>; stopping: AbortController }>();
  readonly #loop: Promise<void>;
  #isStopped = false;
  #nap = new AbortController();

  constructor(
    private readonly work: RetrierWork,
    private readonly clock: Clock,
  ) {
    this.#loop = this.#run();
  }

  wake(): void {
    this.#nap.abort();
  }

  /** Cuts the attempts under way short. What they had not delivered stays pending. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.wake();
    await this.#loop;
    const attempts = [...this.#attempts.values()];
    for (const { stopping } of attempts) stopping.abort();
    await Promise.all(attempts.map(({ done }) => done));
  }

  async #run(): Promise<void> {
    while (!this.#isStopped) {
      this.#nap = new AbortController();
      try {
        for (const id of await this.work.towerIds()) if (!this.#attempts.has(id)) this.#attempt(id);
      } catch (error) {
        this.work.onError(error);
      }
      await this.clock.sleep(POLL_MS, this.#nap.signal);
    }
  }

  #attempt(id: string): void {
    const stopping = new AbortController();
    const done = this.work
      .attemptIfDue(id, stopping.signal)
      .catch((error: unknown) => {
        if (!stopping.signal.aborted) this.work.onError(error);
      })
      .finally(() => this.#attempts.delete(id));
    this.#attempts.set(id, { done, stopping });
  }
}
