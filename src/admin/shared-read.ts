// Reads of the database that answer in time, and that do not pile up when many ask or Postgres hangs.

/** The work goes on after the time is up, but nobody waits for it. */
export function withinTime<Result>(work: Promise<Result>, limitMs: number): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer in ${limitMs / 1000} s`)), limitMs);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

const LONGEST_KEEP_MS = 5000;

/**
 * Callers share the read that is under way. Its result is then kept `keepFactor` times as long as the read
 * took, so a small tower's figures are always fresh and a large one is not kept busy counting.
 */
export function sharedRead<Result>(
  read: () => Promise<Result>,
  limitMs: number,
  keepFactor = 0,
): () => Promise<Result> {
  let current: Promise<Result> | undefined;
  let keepUntil = 0;
  return () => {
    const start = performance.now();
    if (current && start < keepUntil) return current;
    keepUntil = Infinity;
    const reading = read();
    reading.then(
      () =>
        (keepUntil = performance.now() + Math.min(keepFactor * (performance.now() - start), LONGEST_KEEP_MS)),
      () => (keepUntil = 0),
    );
    return (current = withinTime(reading, limitMs));
  };
}
