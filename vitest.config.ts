import { defineConfig } from 'vitest/config';

const project = (name, include, testTimeout, more = {}) => ({
  test: {
    name,
    include,
    testTimeout,
    hookTimeout: testTimeout,
    expect: { poll: { timeout: 30_000 }, requireAssertions: true },
    globalSetup: 'test/support/global-setup.ts',
    ...more,
  },
});

const MINUTE = 60_000;

/** These need a real node as the tower's peer. */
const REAL_PEER_TESTS = 'test/watch/real-*.test.ts';

const overRealPeers = (program) =>
  project(program, ['test/watch/**/*.test.ts'], 2 * MINUTE, {
    env: { TEST_OVER: program },
    setupFiles: 'test/support/require-real-peer.ts',
  });

export default defineConfig({
  test: {
    // Most tests wait on sockets and disks, so even two cores keep four files busy.
    maxWorkers: 4,
    coverage: { include: ['{src,wire,migrations}/**/*.ts'], reporter: ['text-summary', 'html'] },
    projects: [
      project('unit', ['test/**/*.test.ts'], 2 * MINUTE, {
        exclude: ['test/{interop,e2e,chaos,machines,install}/**', REAL_PEER_TESTS],
      }),
      project('machines', ['test/machines/**/*.test.ts'], 5 * MINUTE),
      // It builds its own copy, and needs no database.
      project('install', ['test/install/**/*.test.ts'], 10 * MINUTE, { globalSetup: [] }),
      project('peers', ['test/watch/**/*.test.ts'], 2 * MINUTE, {
        exclude: ['test/watch/peers.test.ts', REAL_PEER_TESTS],
        env: { TEST_OVER: 'peers' },
      }),
      overRealPeers('bitcoind'),
      overRealPeers('btcd'),
      project('interop', ['test/interop/**/*.test.ts'], 10 * MINUTE),
      project('e2e', ['test/e2e/**/*.test.ts'], 15 * MINUTE),
      project('chaos', ['test/chaos/**/*.test.ts'], 60 * MINUTE),
    ],
  },
});
