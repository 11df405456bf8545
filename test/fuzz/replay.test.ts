import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Mutator } from '../../fuzz/mutator.js';
import { inputsIn, REGRESSIONS, targetNames, targetPath } from '../../fuzz/target.js';
import { createDatabase } from '../support/database.js';
import { bytes } from '../wire/properties.js';

test.for(targetNames())(
  '%s accepts its seeds, and has no fault on kept failures, large inputs, random bytes or mutated seeds',
  async (name, { onTestFinished }) => {
    const { target } = await import(targetPath(name));
    if (target.useDatabase) onTestFinished(await target.useDatabase(await createDatabase()));
    const run = async (input) => target.run(Buffer.from(input.subarray(0, target.maxSize)));

    for (const seed of target.seeds) expect(await run(seed)).toBe(true);
    for (const input of inputsIn(join(REGRESSIONS, name))) await target.run(input);
    for (const input of target.large?.inputs() ?? []) {
      expect(input.length).toBeLessThanOrEqual(target.large.maxSize);
      await target.run(input);
    }

    const mutator = new Mutator(9911, target.seeds, new Map());
    const mutated = fc.constant().map(() => mutator.next());
    const property = fc.asyncProperty(
      fc.oneof(bytes(0, 100), mutated),
      async (input) => void (await run(input)),
    );
    await fc.assert(property, { seed: 9911, numRuns: target.useDatabase ? 30 : 250 });
  },
);
