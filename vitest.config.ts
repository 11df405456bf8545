import { defineConfig } from 'vitest/config';

const project = (name, include, testTimeout, exclude = []) => ({
  test: {
    name,
    include,
    exclude,
    testTimeout,
    hookTimeout: testTimeout,
    expect: { poll: { timeout: 30_000 }, requireAssertions: true },
    globalSetup: 'test/support/global-setup.ts',
  },
});

const MINUTE = 60_000;

export default defineConfig({
  test: {
    // Most tests wait on sockets and disks, so even two cores keep three files busy.
    maxWorkers: 3,
    coverage: { include: ['{src,wire,migrations}/**/*.ts'], reporter: ['text-summary', 'html'] },
    projects: [
      project('unit', ['test/**/*.test.ts'], 2 * MINUTE, ['test/{interop,e2e,chaos}/**']),
      project('interop', ['test/interop/**/*.test.ts'], 10 * MINUTE),
      project('e2e', ['test/e2e/**/*.test.ts'], 15 * MINUTE),
      project('chaos', ['test/chaos/**/*.test.ts'], 60 * MINUTE),
    ],
  },
});
