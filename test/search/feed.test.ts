import { expect, test } from 'vitest';
import { inBatches } from '../../shared/batches.ts';
import { eventually, startSkep } from '../support/skep.ts';
import { numbered, openDomain } from './support.ts';

test('the running product indexes by itself, and a pause of feed 0 holds back only searches without sync', async () => {
  const skep = await startSkep();
  try {
    const site = await openDomain(skep, 'live.example');
    const feed = async (verb) =>
      expect((await skep.admin('POST', `/api/storage/searchfeeds/0/${verb}`)).status).toBeLessThan(300);
    const found = (more = '') => site.names('b', `x-color-meta=red${more}`);
    const red = { 'X-Color-Meta': 'red' };
    const names = numbered(150);
    await site.bucket('b');
    for (const some of inBatches(names, 25)) await Promise.all(some.map((name) => site.put(`b/${name}`, 'x', red)));
    expect(await found('&sync')).toEqual(names);
    await eventually(async () => expect(await found()).toEqual(names));
    await eventually(async () =>
      expect((await skep.admin('GET', '/api/storage/searchfeeds/0/health')).json().pending).toBe(0),
    );

    await feed('pause');
    await site.put('b/late', 'x', red);
    expect(await found('&sync')).toEqual([...names, 'late']);
    expect(await found()).toEqual(names);
    await feed('resume');
    await eventually(async () => expect(await found()).toEqual([...names, 'late']));
  } finally {
    await skep.remove();
  }
});
