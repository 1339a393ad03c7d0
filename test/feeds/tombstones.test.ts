import { expect, test } from 'vitest';
import { historiesIn } from '../../shared/catalog/keys/objects.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { DAY } from '../../shared/clock.ts';
import { feedTo, newBucket, ok, settle, startPair, uuidOf } from './sites.ts';

test('a tombstone outlasts its 14 days until a paused feed has delivered it', async ({ onTestFinished }) => {
  const { clock, a, b, wire } = await startPair();
  onTestFinished(async () => {
    wire.close();
    await Promise.all([a.remove(), b.remove()]);
  });
  const feed = await feedTo(a, wire.url);
  const bucket = await newBucket(a);
  const uuid = await uuidOf(a, bucket);
  const state = async () => ({
    tombstones: (await firstRows(a.services.table, historiesIn(uuid), 10)).length,
    atTarget: (await bucket.at(b)('GET', 'o')).status,
  });
  await ok(bucket.at(a)('POST', 'o', { body: 'x' }));
  await settle(a, b);
  await feed.run('pause');
  await ok(bucket.at(a)('DELETE', 'o'));
  await settle(a, b);

  clock.advance(20 * DAY);
  await settle(a, b);
  expect(await state()).toEqual({ tombstones: 1, atTarget: 200 });
  await feed.run('resume');
  await settle(a, b);
  clock.advance(DAY);
  await settle(a, b);
  expect(await state()).toEqual({ tombstones: 0, atTarget: 404 });
});
