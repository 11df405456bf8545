// Background work that sets its own pause, and that an event can wake.
import { setMaxListeners } from 'node:events';
import { messageOf } from '../../common/errors.js';
import type { Stoppable } from '../../common/repeat.js';
import type { Troubles } from '../../common/troubles.js';

export interface Timing {
  /** Between looks at the database while nothing is going on. */
  lookMs: number;
  /** The same while there is news, and between looks at this process's own troubles, which cost no query. */
  briskMs: number;
  /** How long a problem must have lasted before it is told. */
  problemMs: number;
  /** The same for those that every start passes through. */
  outageMs: number;
  /** How long it must have been gone. More than `lookMs`, so that every process has had its say. */
  recoveryMs: number;
  firstRetryMs: number;
  stuckQuietMs: number;
}

export interface Loop extends Stoppable {
  /** Runs the task now, or again after the run that is under way. */
  wake(): void;
}

/**
 * Runs `task` now, and again after the pause that it returns, which may be Infinity. While it fails, that is
 * a warning named `key`, and it is tried every `retryMs`.
 */
export function keepAt(
  troubles: Troubles,
  key: string,
  retryMs: number,
  task: (signal: AbortSignal) => Promise<number>,
): Loop {
  const stopping = new AbortController();
  const { signal } = stopping;
  setMaxListeners(0, signal);
  let isWoken = false;
  let endPause = (): void => undefined;
  const pause = (ms: number): Promise<void> =>
    new Promise((resolve) => {
      const timer = Number.isFinite(ms) ? setTimeout(resolve, ms) : undefined;
      endPause = () => resolve(clearTimeout(timer));
    });
  const run = async (): Promise<void> => {
    // The task may wake loops that its caller is still making.
    await Promise.resolve();
    while (!signal.aborted) {
      let pauseMs = retryMs;
      isWoken = false;
      try {
        pauseMs = await task(signal);
        troubles.clear(key);
      } catch (error) {
        if (!signal.aborted)
          troubles.raise(key, 'warning', `${key.replace('-', ' ')} failed: ${messageOf(error)}`);
      }
      await pause(isWoken ? 0 : pauseMs);
    }
  };
  const running = run();
  const wake = (): void => {
    isWoken = true;
    endPause();
  };
  return {
    wake,
    async stop() {
      stopping.abort();
      wake();
      await running;
    },
  };
}
