import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { FAST_TIER, testFolders } from './scripts/platform.mjs';

const isLong = ({ moduleId }) => Number(/tutorial|installed|fix|experiments/.test(moduleId));

/** With no times from an earlier run, vitest goes by size, and a long test in a small file would end up alone. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).toSorted((a, b) => isLong(b) - isLong(a));
  }
}

function filesFor(mode) {
  if (mode !== 'fast') return testFolders(process).map((folder) => `${folder}/*`);
  process.env.TEST_TIER = 'fast';
  return testFolders(process).flatMap((folder) => (FAST_TIER[folder] ?? []).map((name) => `${folder}/${name}`));
}

export default defineConfig(({ mode }) => ({
  test: {
    include: filesFor(mode).map((files) => `test/${files}.test.mjs`),
    setupFiles: 'test/support/each-file.mjs',
    sequence: { sequencer: LongestFirst },
    globalSetup: 'test/support/setup.mjs',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Each test runs several processes, which mostly wait. With more, they starve each other on two cores.
    maxWorkers: 3,
    expect: { poll: { timeout: 15_000, interval: 20 }, requireAssertions: true },
  },
}));
