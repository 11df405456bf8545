// The process that fuzzes one target. It dies on the first fault, and campaign.ts keeps the input.
import { mkdirSync, openSync, writeFileSync, writevSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inputName, type Job, type Tally } from './campaign.js';
import { Coverage } from './coverage.js';
import { Mutator } from './mutator.js';

const job: Job = JSON.parse(process.argv[2]);
const project = join(import.meta.dirname, '..');
const coverage = new Coverage([join(project, 'wire/'), join(project, 'src/'), job.path]);
// Only what is imported after this point is instrumented.
const { inputsIn } = await import('./target.js');
const { target } = await import(pathToFileURL(job.path).href);
const closeDatabase = await target.useDatabase?.(job.databaseUrl);

const corpusFolder = join(job.workFolder, 'corpus');
mkdirSync(corpusFolder, { recursive: true });
const journal = openSync(job.journal, 'w');
const journalHeader = Buffer.alloc(8);
const corpus: Buffer[] = [...target.seeds];
let runs = 0;
let accepted = 0;

/** True if the input reached something new. */
async function execute(input: Buffer): Promise<boolean> {
  // Written first, so that it also survives a hang or a crash of the whole process.
  journalHeader.writeUInt32LE(++runs % 2 ** 32, 0);
  journalHeader.writeUInt32LE(input.length, 4);
  writevSync(journal, [journalHeader, input], 0);
  if (await target.run(Buffer.from(input))) accepted++;
  return coverage.collect();
}

coverage.discard();
for (const seed of target.seeds) await execute(seed);
const seedEdges = coverage.edges;
if (seedEdges === 0) throw new Error('the seeds gave no coverage: the instrumentation is not working');
for (const input of inputsIn(corpusFolder)) if (await execute(input)) corpus.push(input);

// Refusals would spend most of their time on stack traces. A replay of the kept input gives the trace.
Error.stackTraceLimit = 0;
const mutator = new Mutator(job.seed, corpus, coverage.comparisons);
const cpuAtStart = process.cpuUsage();
for (const end = Date.now() + 1000 * job.seconds; Date.now() < end;) {
  const input = mutator.next().subarray(0, target.maxSize);
  if (!(await execute(input))) continue;
  corpus.push(input);
  writeFileSync(join(corpusFolder, inputName(input)), input);
}
await closeDatabase?.();

const { user, system } = process.cpuUsage(cpuAtStart);
const cpuSeconds = Math.round((user + system) / 1e6);
const tally: Tally = { runs, accepted, cpuSeconds, seedEdges, edges: coverage.edges, corpus: corpus.length };
process.send(tally, () => process.exit());
