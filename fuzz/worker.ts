// The process that fuzzes one target. It dies on the first fault, and campaign.ts keeps the input.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inputName, type Job, type Tally } from './campaign.js';
import { Coverage } from './coverage.js';
import { cpuMicros, RESOURCES } from './meter.js';
import { Mutator } from './mutator.js';
import { Runner } from './runner.js';
import type { Target } from './target.js';

// One large input costs as much as thousands of small ones, so they get a share of the time, not of the runs.
const LARGE_SHARE = 1 / 3;
const MOST_LARGE_KEPT = 64;

const job: Job = JSON.parse(process.argv[2]);
const project = join(import.meta.dirname, '..');
const coverage = new Coverage([join(project, 'wire/'), join(project, 'src/'), job.path]);
// Only what is imported after this point is instrumented.
const { inputsIn } = await import('./target.js');
const { target }: { target: Target } = await import(pathToFileURL(job.path).href);
const closeDatabase = await target.useDatabase?.(job.databaseUrl);

const corpusFolder = join(job.workFolder, 'corpus');
mkdirSync(corpusFolder, { recursive: true });
const runner = new Runner(target, job.journal, job.slack ?? 1);
const small = [...target.seeds];
const large = target.large?.inputs() ?? [];

/** True if the input reached something new, and has joined the corpus. */
async function explore(input: Buffer): Promise<boolean> {
  await runner.run(input);
  const isSmall = input.length <= target.maxSize;
  if (!coverage.collect() || (!isSmall && large.length >= MOST_LARGE_KEPT)) return false;
  (isSmall ? small : large).push(input);
  return true;
}

await runner.prepare();
coverage.discard();
for (const seed of target.seeds) {
  await runner.run(seed);
  coverage.collect();
}
const seedEdges = coverage.edges;
if (seedEdges === 0) throw new Error('the seeds gave no coverage: the instrumentation is not working');

const shares = { time: 0, memory: 0 };
for (const input of [...target.seeds, ...large]) {
  await runner.run(input);
  coverage.collect();
  const cost = await runner.weigh(input, 0.1);
  coverage.discard();
  for (const each of RESOURCES) shares[each] = Math.max(shares[each], cost[each].share);
}
for (const input of [...inputsIn(job.failureFolder), ...inputsIn(corpusFolder)]) await explore(input);

// Refusals would spend most of their time on stack traces. A replay of the kept input gives the trace.
Error.stackTraceLimit = 0;
const mutator = new Mutator(job.seed, small, coverage.comparisons);
const start = cpuMicros();
let spent = 0;
let spentOnLarge = 0;
while (spent < 1e6 * job.seconds) {
  const isLargeTurn = target.large !== undefined && spentOnLarge < LARGE_SHARE * spent;
  const input = isLargeTurn
    ? mutator.nextLarge(large, target.large.maxSize)
    : mutator.next().subarray(0, target.maxSize);
  if (await explore(input)) writeFileSync(join(corpusFolder, inputName(input)), input);
  const took = cpuMicros() - start - spent;
  spent += took;
  if (isLargeTurn) spentOnLarge += took;
}
await closeDatabase?.();

const { runs, accepted, largestAccepted } = runner;
const tally: Tally = {
  ...{ runs, accepted, largestAccepted, shares, seedEdges },
  cpuSeconds: Math.round(spent / 1e6),
  edges: coverage.edges,
  corpus: small.length + large.length,
};
process.send(tally, () => process.exit());
