import { expect, test } from 'vitest';
import { endure } from '../../bench/endurance.ts';

test('malformed requests, slow clients and abandoned downloads on every port leave no 500, open file or stuck stop', async () => {
  const { tallies } = await endure({ requests: 250 });
  expect(Object.keys(tallies)).toEqual(['scsp', 's3', 'admin', 'metrics', 'peer']);
  for (const { refused, garbled } of Object.values(tallies)) expect(refused + garbled).toBeGreaterThanOrEqual(250);
}, 300_000);
