import { defineConfig } from 'vitest/config';
import { OFFLINE_AWS } from './test/support/offline-aws.ts';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/support/aws-setup.ts'],
    env: OFFLINE_AWS,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
  },
});
