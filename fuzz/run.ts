// `npm run fuzz`: fuzzes each target in turn, for a given time.
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { pino } from 'pino';
import { startEmbeddedPostgres } from '../src/store/embedded/postgres.js';
import { type Campaign, fuzz } from './campaign.js';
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
  .option('--seconds <n>', 'time for each target', wholeNumber, 60)
  .option('--seed <n>', 'for the mutations; random by default', wholeNumber)
  .parse();
const { seconds, seed = randomInt(1, 1e9) } = command.opts();

const interruption = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interruption.abort());

for (const name of command.args.length > 0 ? command.args : targetNames()) {
  if (interruption.signal.aborted) break;
  console.log(`${name}: fuzzing for ${seconds} s with seed ${seed}`);
  const path = targetPath(name);
  const { target } = await import(path);
  const result = await (target.useDatabase ? fuzzOnDatabase : fuzz)({
    path,
    seconds,
    seed,
    workFolder: join(import.meta.dirname, 'work', name),
    failureFolder: join(REGRESSIONS, name),
    signal: interruption.signal,
  });
  if ('report' in result) {
    process.exitCode = 1;
    console.error(`${name}: FAILED\n${result.report}`);
    if (result.kept)
      console.error(`The input is kept as ${relative('.', result.kept)}; npm test replays it.`);
  } else {
    const { runs, accepted, cpuSeconds, seedEdges, edges, corpus } = result;
    console.log(
      `${name}: no fault in ${runs} runs (${accepted} accepted, ${cpuSeconds} s of CPU); ` +
        `${edges} edges, ${seedEdges} of them from the seeds; corpus ${corpus}`,
    );
  }
}
