import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { testFolders } from './scripts/platform.mjs';

const isLong = ({ moduleId }) => Number(/tutorial|installed|fixes|experiments/.test(moduleId));

/** With no times from an earlier run, vitest goes by size, and a long test in a small file would end up alone. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).toSorted((a, b) => isLong(b) - isLong(a));
  }
}

export default defineConfig({
  test: {
    include: testFolders(process).map((folder) => `test/${folder}/*.test.mjs`),
    sequence: { sequencer: LongestFirst },
    globalSetup: 'test/support/setup.mjs',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Each test runs several processes, which must not starve each other of CPU.
    maxWorkers: 2,
    expect: { poll: { timeout: 15_000, interval: 20 }, requireAssertions: true },
  },
});
