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

interface Display {
  update(done: number): void;
  end(done: number): void;
}

function startBar(label: string, total: number | undefined): Display {
  const amount = total ? '[{bar}] {percentage}% {value}/{total}' : '{value}';
  // A stage that counts nothing shows its label alone.
  const formatValue = (value: number, _options: unknown, type: string): string =>
    type === 'value' && !total && value === 0 ? '' : String(value);
  const bar = new SingleBar({ format: `${label} ${amount}`, barsize: 30, linewrap: true, formatValue });
  bar.start(total || Number.MAX_SAFE_INTEGER, 0);
  return {
    update: (done) => bar.update(done),
    end(done) {
      bar.update(done);
      bar.stop();
    },
  };
}

/** A short stage takes one line, at its end. */
function startLines(label: string, total: number | undefined): Display {
  let dueAt = performance.now() + LINE_INTERVAL_MS;
  const print = (done: number): void => {
    const amount = total
      ? ` ${Math.min(100, Math.floor((100 * done) / total))}% ${done}/${total}`
      : done
        ? ` ${done}`
        : '';
    process.stderr.write(`${label}${amount}\n`);
    dueAt = performance.now() + LINE_INTERVAL_MS;
  };
  return {
    update(done) {
      if (performance.now() >= dueAt) print(done);
    },
    end: print,
  };
}

/** After Ctrl-C, `work` fails at its next step. If it is held up in a long query or a wait, the process exits. */
export async function withProgress<Result>(work: (progress: Progress) => Promise<Result>): Promise<Result> {
  let display: Display | undefined;
  let done = 0;
  const signal = interruption();
  signal.addEventListener('abort', () => setTimeout(giveUp, GRACE_MS).unref());

  const timer = setInterval(() => display?.update(done), UPDATE_INTERVAL_MS);
  try {
    return await work({
      stage(label, total) {
        display?.end(done);
        done = 0;
        display = (process.stderr.isTTY ? startBar : startLines)(label, total);
      },
      advance(amount) {
        if (signal.aborted) throw new OperatorError(INTERRUPTED);
        done += amount;
      },
    });
  } finally {
    clearInterval(timer);
    display?.end(done);
  }
}
