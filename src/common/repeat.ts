// Background work on a timer.

export interface Stoppable {
  /** Resolves once the work under way has ended. */
  stop(): Promise<void>;
}

/** Runs `task` now, and again `pauseMs` after each run ends, so that runs never overlap. */
export function repeat(
  pauseMs: number | ((tookMs: number) => number),
  task: (signal: AbortSignal) => Promise<void>,
  onError: (error: unknown) => void,
): Stoppable {
  const stopping = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const run = async (): Promise<void> => {
    const began = performance.now();
    try {
      await task(stopping.signal);
    } catch (error) {
      if (!stopping.signal.aborted) onError(error);
    }
    const pause = typeof pauseMs === 'number' ? pauseMs : pauseMs(performance.now() - began);
    if (!stopping.signal.aborted) timer = setTimeout(() => void (running = run()), pause);
  };
  let running = run();
  return {
    async stop() {
      stopping.abort();
      clearTimeout(timer);
      await running;
    },
  };
}
