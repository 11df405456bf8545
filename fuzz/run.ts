// `npm run fuzz`: fuzzes each target for a given CPU time, and prints the table of results.
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { pino } from 'pino';
import { startEmbeddedPostgres } from '../src/store/embedded/postgres.js';
import { type Campaign, type Failure, fuzz, type Tally } from './campaign.js';
import { resultsTable } from './results.js';
import { REGRESSIONS, targetNames, targetPath } from './target.js';

function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.');
  return Number(text);
}

async function fuzzOnDatabase(campaign: Campaign): ReturnType<typeof fuzz> {
  const folder = mkdtempSync(join(tmpdir(), 'bartizan-fuzz-'));
  const postgres = await startEmbeddedPostgres(join(folder, 'postgres'), pino({ level: 'error' }));
  try {
    return await fuzz({ ...campaign, databaseUrl: postgres.url });
  } finally {
    await postgres.stop();
    rmSync(folder, { recursive: true });
  }
}

const command = new Command('npm run fuzz --')
  .addArgument(new Argument('[target...]', 'all of them by default').choices(targetNames()))
  .option('--seconds <n>', 'CPU time for each target', wholeNumber, 60)
  .option('--jobs <n>', 'targets to fuzz at once', wholeNumber, 1)
  .option('--slack <n>', 'allow decoders this many times as long, on a slow machine', wholeNumber, 1)
  .option('--seed <n>', 'for the mutations; random by default', wholeNumber)
  .parse();
const { seconds, jobs, slack, seed = randomInt(1, 1e9) } = command.opts();

const interruption = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interruption.abort());

async function runCampaign(name: string): ReturnType<typeof fuzz> {
  const path = targetPath(name);
  const { target } = await import(path);
  return (target.useDatabase ? fuzzOnDatabase : fuzz)({
    ...{ path, seconds, seed, slack },
    workFolder: join(import.meta.dirname, 'work', name),
    failureFolder: join(REGRESSIONS, name),
    signal: interruption.signal,
  });
}

async function fuzzTarget(name: string): ReturnType<typeof fuzz> {
  console.log(`${name}: fuzzing for ${seconds} s of CPU with seed ${seed}`);
  // A target that does not load must not cost the hours spent on the others.
  const result = await runCampaign(name).catch((error): Failure => ({
    report: error.stack,
    kept: undefined,
  }));
  if ('report' in result) {
    process.exitCode = 1;
    console.error(`${name}: FAILED\n${result.report}`);
    if (result.kept)
      console.error(`The input is kept as ${relative('.', result.kept)}; each run replays it.`);
  } else {
    console.log(`${name}: no fault in ${result.runs} runs; corpus ${result.corpus}`);
  }
  return result;
}

const names = command.args.length > 0 ? [...new Set(command.args)] : targetNames();
const waiting = [...names];
const results = new Map<string, Tally | Failure>();
async function takeTurns(): Promise<void> {
  for (let name; !interruption.signal.aborted && (name = waiting.shift());)
    results.set(name, await fuzzTarget(name));
}
await Promise.all(Array.from({ length: Math.min(jobs, names.length) }, takeTurns));
console.log(
  `\n${resultsTable(names.filter((name) => results.has(name)).map((name) => [name, results.get(name)]))}`,
);
