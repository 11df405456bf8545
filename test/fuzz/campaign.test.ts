import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { fuzz } from '../../fuzz/campaign.js';
import { inputsIn, targetPath } from '../../fuzz/target.js';
import { temporaryDirectory } from '../support/services.js';

const campaign = (options) => {
  const folder = temporaryDirectory();
  const path = join(import.meta.dirname, 'canary-target.ts');
  return { path, seconds: 100, seed: 1, workFolder: folder, failureFolder: join(folder, 'kept'), ...options };
};

afterEach(() => vi.unstubAllEnvs());

test('coverage leads to a fault that chance would not find, and the input is kept', async () => {
  vi.stubEnv('CANARY', 'throw');
  const { report, kept } = await fuzz(campaign({}));
  expect(report).toContain('the planted fault');
  expect(readFileSync(kept, 'utf8')).toBe('BUG!');
});

test('an input that hangs is kept too', async () => {
  vi.stubEnv('CANARY', 'hang');
  const { report, kept } = await fuzz(campaign({ patienceMs: 3000 }));
  expect(report).toContain('one input took more than 3000 ms');
  expect(readFileSync(kept, 'utf8')).toBe('BUG!');
});

test("the project's own code gives feedback, and a clean run keeps no failure", async () => {
  const options = campaign({ path: targetPath('wtwire'), seconds: 1 });
  const { runs, seedEdges } = await fuzz(options);
  expect(runs).toBeGreaterThan(8);
  // The target's own file has under 20.
  expect(seedEdges).toBeGreaterThan(50);
  expect(inputsIn(options.failureFolder)).toEqual([]);
});
