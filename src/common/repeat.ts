// Background work on a timer.
import type { Lull } from './lull.js';

export interface Stoppable {
  /** Resolves once the work under way has ended. */
  stop(): Promise<void>;
}

export interface Repeating extends Stoppable {
  /** Cuts the next pause short. */
  hurry(): void;
}

// For what only the calendar makes due, such as the weekly scrub.
const LONGEST_SLEEP_MS = 270_000;
// Loops that woke together would each open a database connection.
const SPREAD = 0.1;
const LATEST_WAKING_MS = 500;

/**
 * Runs `task` now, and again `pauseMs` after each run ends, so that runs never overlap. After a run that lay
 * wholly in a `lull` and did not fail, it sleeps on until the lull ends.
 */
export function repeat(
  pauseMs: number | ((tookMs: number) => number),
  task: (signal: AbortSignal) => Promise<void>,
  onError: (error: unknown) => void,
  lull?: Lull,
  longestSleepMs = LONGEST_SLEEP_MS,
): Repeating {
  const stopping = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  let stopSleeping: (() => void) | undefined;
  let isHurried = false;
  const cancel = (): void => {
    clearTimeout(timer);
    stopSleeping?.();
    timer = stopSleeping = undefined;
  };
  const runIn = (ms: number): void => {
    cancel();
    timer = setTimeout(() => void (running = run()), Math.max(0, ms));
  };
  const run = async (): Promise<void> => {
    cancel();
    isHurried = false;
    const began = performance.now();
    try {
      await task(stopping.signal);
    } catch (error) {
      lull?.stir();
      if (!stopping.signal.aborted) onError(error);
    }
    if (stopping.signal.aborted) return;
    const ended = performance.now();
    const pause = isHurried ? 0 : typeof pauseMs === 'number' ? pauseMs : pauseMs(ended - began);
    if (isHurried || !lull?.hasLastedSince(began)) return runIn(pause);
    runIn(Math.max(pause, longestSleepMs * (1 + SPREAD * Math.random())));
    const wakingMs = Math.random() * Math.min(pause / 2, LATEST_WAKING_MS);
    stopSleeping = lull.onStir(() => runIn(Math.max(wakingMs, ended + pause - performance.now())));
  };
  let running = run();
  return {
    hurry() {
      isHurried = true;
      if (timer) runIn(0);
    },
    async stop() {
      stopping.abort();
      cancel();
      await running;
    },
  };
}
