// Builds the Go programs that the interop tests run.
import { delimiter, join } from 'node:path';
import { beforeAll, beforeEach } from 'vitest';
import { requirePrograms } from '../support/peers/in-test.js';
import { findProgram, runProgram } from '../support/peers/programs.js';

const BIN = join(import.meta.dirname, '../../node_modules/.cache/interop');

/** Gives a file's tests towercheck and btcd. Without Go they are skipped, but in CI they fail. */
export function useGoTools() {
  beforeAll(async () => {
    if (!process.env.CI && !findProgram('go')) return;
    await runProgram('sh', [join(import.meta.dirname, 'build.sh'), BIN]);
    process.env.TEST_TOWERCHECK = join(BIN, 'towercheck');
    process.env.PATH += delimiter + BIN;
  });
  beforeEach((context) => requirePrograms(context, 'go'));
}
