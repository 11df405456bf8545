// Progress on standard error: a bar on a terminal, and otherwise a line now and then.
import { SingleBar } from 'cli-progress';
import { OperatorError } from '../common/errors.js';
import type { Progress } from '../common/progress.js';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
const LINE_INTERVAL_MS = 5000;
const UPDATE_INTERVAL_MS = 100;

/** The first Ctrl-C lets `work` undo what it has begun; a second ends the process at once. */
export async function withProgress<Result>(work: (progress: Progress) => Promise<Result>): Promise<Result> {
  let bar: SingleBar | undefined;
  let [done, isInterrupted] = [0, false];
  const interrupt = (): void => {
    isInterrupted = true;
    for (const signal of SIGNALS) process.off(signal, interrupt);
  };
  const endStage = (): void => {
    bar?.update(done);
    bar?.stop();
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);
  const timer = setInterval(() => bar?.update(done), UPDATE_INTERVAL_MS);
  try {
    return await work({
      stage(label, total) {
        endStage();
        const amount = total ? '[{bar}] {percentage}% {value}/{total}' : '{value}';
        // A stage that counts nothing shows its label alone.
        const formatValue = (value: number, _options: unknown, type: string): string =>
          type === 'value' && !total && value === 0 ? '' : String(value);
        const settings = { noTTYOutput: true, notTTYSchedule: LINE_INTERVAL_MS, linewrap: true, formatValue };
        bar = new SingleBar({ format: `${label} ${amount}`, barsize: 30, ...settings });
        bar.start(total || Number.MAX_SAFE_INTEGER, (done = 0));
      },
      advance(amount) {
        if (isInterrupted)
          throw new OperatorError('interrupted. Nothing was changed, and it is safe to run again');
        done += amount;
      },
    });
  } finally {
    clearInterval(timer);
    endStage();
    for (const signal of SIGNALS) process.off(signal, interrupt);
  }
}
