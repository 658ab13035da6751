import { defineConfig } from 'vitest/config';
import { testFolders } from './scripts/platform.mjs';

export default defineConfig({
  test: {
    include: testFolders(process).map((folder) => `test/${folder}/*.test.mjs`),
    globalSetup: 'test/support/setup.mjs',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Each test runs several processes, which must not starve each other of CPU.
    maxWorkers: 2,
    expect: { poll: { timeout: 15_000, interval: 20 }, requireAssertions: true },
  },
});
