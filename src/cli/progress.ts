// Progress on standard error: a bar on a terminal, and otherwise a line now and then.
import { SingleBar } from 'cli-progress';
import { OperatorError } from '../common/errors.js';
import type { Progress } from '../common/progress.js';
import { EXIT_INTERRUPTED, interruption } from './signals.js';

const GRACE_MS = 5000;
const INTERRUPTED = 'interrupted. It is safe to run the command again';
const LINE_INTERVAL_MS = 5000;
const UPDATE_INTERVAL_MS = 100;

function giveUp(): void {
  process.stderr.write(`\nbartizan: ${INTERRUPTED}\n`);
  process.exit(EXIT_INTERRUPTED);
}

/** After Ctrl-C, `work` fails at its next step. If it is held up in a long query or a wait, the process exits. */
export async function withProgress<Result>(work: (progress: Progress) => Promise<Result>): Promise<Result> {
  let bar: SingleBar | undefined;
  let done = 0;
  const signal = interruption();
  signal.addEventListener('abort', () => setTimeout(giveUp, GRACE_MS).unref());
  const endStage = (): void => {
    bar?.update(done);
    bar?.stop();
  };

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
        if (signal.aborted) throw new OperatorError(INTERRUPTED);
        done += amount;
      },
    });
  } finally {
    clearInterval(timer);
    endStage();
  }
}
