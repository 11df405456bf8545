import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { fuzz } from '../../fuzz/campaign.js';
import { resultsTable } from '../../fuzz/results.js';
import { inputsIn, targetPath } from '../../fuzz/target.js';
import { varBytes } from '../../wire/bytes.js';
import { temporaryDirectory } from '../support/services.js';

const campaign = (options) => {
  const folder = temporaryDirectory();
  const path = join(import.meta.dirname, 'canary-target.ts');
  return { path, seconds: 100, seed: 1, workFolder: folder, failureFolder: join(folder, 'kept'), ...options };
};

const COSTLY = join(import.meta.dirname, 'costly-target.ts');
// Where time is not the subject, no machine may be slow enough to matter.
const AMPLE = 1e6;

afterEach(() => vi.unstubAllEnvs());

test('coverage leads to a fault that chance would not find, and the input is kept', async () => {
  vi.stubEnv('CANARY', 'throw');
  const { report, kept } = await fuzz(campaign({ slack: AMPLE }));
  expect(report).toContain('the planted fault');
  expect(readFileSync(kept, 'utf8')).toBe('BUG!');
});

test('an input that hangs is kept too', async () => {
  vi.stubEnv('CANARY', 'hang');
  const { report, kept } = await fuzz(campaign({ patienceMs: 3000, slack: AMPLE }));
  expect(report).toContain('one input took more than 3000 ms');
  expect(readFileSync(kept, 'utf8')).toBe('BUG!');
});

test("the project's own code gives feedback, and a clean run keeps no failure", async () => {
  const options = campaign({ path: targetPath('wtwire'), seconds: 1, slack: AMPLE });
  const { runs, seedEdges } = await fuzz(options);
  expect(runs).toBeGreaterThan(8);
  // The target's own file has under 20.
  expect(seedEdges).toBeGreaterThan(50);
  expect(inputsIn(options.failureFolder)).toEqual([]);
});

test.each([
  ['quadratic', 'time', 1],
  ['hungry', 'memory', AMPLE],
  ['hungry outside the heap', 'memory', AMPLE],
  ['hungry for a moment', 'memory', AMPLE],
])(
  'a decoder that is %s fails for its %s, on an input stretched from a tiny seed',
  async (canary, resource, slack) => {
    vi.stubEnv('CANARY', canary);
    const { report, kept } = await fuzz(campaign({ path: COSTLY, slack }));
    const { length } = readFileSync(kept);
    expect(length).toBeGreaterThan(8192);
    expect(report).toMatch(new RegExp(`Error: ${resource} out of proportion: .* for ${length} bytes`));
  },
);

test('a kept input is tried again first', async () => {
  vi.stubEnv('CANARY', 'quadratic');
  const options = campaign({ path: COSTLY });
  const { kept } = await fuzz(options);
  expect(await fuzz({ ...options, seconds: 0 })).toMatchObject({ kept });
});

test.each([
  ['wasteful', AMPLE],
  ['kept waiting', 1],
  ['slow once', 1],
  ['checked slowly', 1],
])('a decoder that is only %s passes', async (canary, slack) => {
  vi.stubEnv('CANARY', canary);
  const options = campaign({ path: COSTLY, seconds: 0, slack });
  mkdirSync(options.failureFolder);
  writeFileSync(join(options.failureFolder, 'large'), varBytes(Buffer.alloc(16_000)));
  expect(await fuzz(options)).toMatchObject({ largestAccepted: 16_003 });
});

test('the budget is CPU time, however long the target waits', async () => {
  vi.stubEnv('CANARY', 'wait');
  const options = campaign({ seconds: 1, slack: AMPLE });
  // The target waits three times the budget in its first mutation, which would end a campaign by the wall clock.
  const { runs, cpuSeconds } = await fuzz(options);
  expect(runs).toBeGreaterThan(20);
  expect(cpuSeconds).toBeGreaterThanOrEqual(1);
});

test('the results are rows for the README', () => {
  const tally = { runs: 1200, accepted: 7, cpuSeconds: 600, seedEdges: 5, edges: 9, largestAccepted: 65_535 };
  const table = resultsTable([
    ['sound', { ...tally, shares: { time: 0.031, memory: 0.5 } }],
    ['broken', { report: 'a fault' }],
  ]);
  const [head, rule, sound, broken] = table.split('\n');
  expect(readFileSync(join(import.meta.dirname, '../../fuzz/README.md'), 'utf8')).toContain(
    `${head}\n${rule}`,
  );
  expect(sound).toBe('| `sound` | 1,200 | 7 | 600 | 5 | 9 | 65,535 | 4% | 50% |');
  expect(broken).toMatch(/^\| `broken` \| FAILED/);
});
