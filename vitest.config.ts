import { defineConfig } from 'vitest/config';
import { OFFLINE_AWS } from './test/support/offline-aws.ts';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/support/aws-setup.ts'],
    env: OFFLINE_AWS,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Many tests wait on timers and on other processes, so one more than the cores of a small machine.
    maxWorkers: 3,
  },
});
