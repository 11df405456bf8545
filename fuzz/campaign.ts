// Fuzzes one target in a process of its own, and keeps the input that makes it fail, crash or hang.
import { fork } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export interface Campaign {
  /** The target's module. */
  path: string;
  /** Of the process's CPU time, so that other work on the machine does not make a campaign shallower. */
  seconds: number;
  seed: number;
  /** Multiplies the time that a decoder is allowed. */
  slack?: number;
  /** Holds the corpus between campaigns. */
  workFolder: string;
  failureFolder: string;
  databaseUrl?: string;
  /** One input that takes this long is a hang. */
  patienceMs?: number;
  signal?: AbortSignal;
}

/** The journal is a file: the run's number and its input's length (u32, little-endian), then the input. */
export type Job = Campaign & { journal: string };

export interface Tally {
  runs: number;
  accepted: number;
  largestAccepted: number;
  /** The most of its allowance that a seed or one of the target's large inputs took. */
  shares: { time: number; memory: number };
  cpuSeconds: number;
  seedEdges: number;
  edges: number;
  corpus: number;
}

export interface Failure {
  /** What the process printed. */
  report: string;
  /** The file with the input; undefined if the target failed before it had one. */
  kept: string | undefined;
}

// Little garbage lies about, and no other thread collects it, so that readings repeat.
const MEASURABLE = ['--expose-gc', '--max-semi-space-size=2', '--single-threaded-gc'];

export const inputName = (input: Buffer) => createHash('sha256').update(input).digest('hex').slice(0, 16);

function readJournal(path: string): { run: number; input: Buffer } | undefined {
  const bytes = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
  if (bytes.length < 8) return undefined;
  return { run: bytes.readUInt32LE(0), input: bytes.subarray(8, 8 + bytes.readUInt32LE(4)) };
}

export async function fuzz({ signal, ...campaign }: Campaign): Promise<Tally | Failure> {
  const { workFolder, failureFolder, patienceMs = 60_000 } = campaign;
  const journal = join(workFolder, 'journal');
  rmSync(journal, { force: true });
  const worker = fork(join(import.meta.dirname, 'worker.ts'), [JSON.stringify({ ...campaign, journal })], {
    execArgv: ['--import', 'tsx', '--max-old-space-size=1024', ...MEASURABLE],
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  let tally: Tally | undefined;
  let report = '';
  worker.on('message', (message: Tally) => (tally = message));
  worker.stderr.on('data', (text) => (report += text));

  let lastRun: number | undefined;
  const watchdog = setInterval(() => {
    const run = readJournal(journal)?.run;
    if (run !== undefined && run === lastRun) {
      report += `one input took more than ${patienceMs} ms\n`;
      worker.kill('SIGKILL');
    }
    lastRun = run;
  }, patienceMs);
  const stop = () => worker.kill('SIGKILL');
  signal?.addEventListener('abort', stop);
  const [code, killedBy] = await once(worker, 'close');
  signal?.removeEventListener('abort', stop);
  clearInterval(watchdog);
  if (tally) return tally;
  if (signal?.aborted || killedBy === 'SIGINT') return { report: 'interrupted', kept: undefined };

  report += `the process ended with ${killedBy ?? `code ${code}`}`;
  const input = readJournal(journal)?.input;
  if (!input) return { report, kept: undefined };
  const kept = join(failureFolder, inputName(input));
  mkdirSync(failureFolder, { recursive: true });
  writeFileSync(kept, input);
  return { report, kept };
}
