import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/{unit,preload,scopes,docs,integration}/*.test.mjs'],
    globalSetup: 'test/support/setup.mjs',
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // Tests hold the agent's times against another process's clock, so they must not starve each other of CPU.
    maxWorkers: 2,
    // No wait can rule out that the machine stalls one of the two processes. Only that comparison is tried again.
    retry: { count: 2, condition: /against a truth of/ },
    expect: { poll: { timeout: 15_000, interval: 20 }, requireAssertions: true },
  },
});
