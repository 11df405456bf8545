import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/formats/store-release.ts'],
    testTimeout: 15 * 60_000,
    hookTimeout: 2 * 60_000,
    globalSetup: 'test/support/global-setup.ts',
  },
});
