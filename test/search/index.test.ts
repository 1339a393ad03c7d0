import { afterAll, beforeAll, expect, test } from 'vitest';
import { indexedIn, postingsIn } from '../../shared/catalog/keys/search.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { indexNames, isIndexed } from '../../shared/search/feed.ts';
import { writeSettings } from '../../shared/settings/table.ts';
import { CONTEXT } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { numbered, openDomain, pathOf } from './support.ts';

let skep, site;
/** Runs once, before the next commit to the index. */
let interruption;

function interruptible({ table, ...effects }) {
  async function commit(writes) {
    const now = writes.some(({ key }) => key.pk.startsWith('xn#')) && interruption;
    if (now) {
      interruption = undefined;
      await now();
    }
    return table.commit(writes);
  }
  return { ...effects, table: { ...table, commit } };
}

async function indexedBucket(name, headers) {
  const uuid = await site.bucket(name, headers);
  await site.seed(name, numbered(110, 'pad/'));
  await skep.drain();
  return uuid;
}

const rowsOf = (partition) => firstRows(skep.services.table, partition, 100_000);
const color = (value) => ({ 'X-Color-Meta': value });

beforeAll(async () => {
  skep = await startInProcess({ wrap: interruptible });
  site = await openDomain(skep, 'index.example');
});
afterAll(() => skep.remove());

test('a stale index yields no object that has been changed, renamed or deleted', async () => {
  await indexedBucket('stale');
  for (const name of ['changed', 'deleted', 'renamed', 'same']) await site.put(`stale/${name}`, '', color('red'));
  await skep.drain();
  await site.put('stale/changed', '', color('blue'));
  await site.send('DELETE', '/stale/deleted');
  await site.send('COPY', '/stale/renamed?preserve&newname=moved');
  expect(await site.names('stale', 'x-color-meta=red')).toEqual(['same']);
  expect(await site.names('stale', 'x-color-meta=red&sync')).toEqual(['moved', 'same']);
  await skep.drain();
  expect(await site.names('stale', 'x-color-meta=*')).toEqual(['changed', 'moved', 'same']);
});

test('a slow run over an old version cannot undo a newer one', async () => {
  await indexedBucket('race', { 'Policy-Versioning': 'enabled' });
  const scope = await site.scopeOf('race');
  await site.put('race/a', '', color('red'));
  await skep.drain();
  const blue = await site.put('race/a', '', color('blue'));
  interruption = async () => {
    await site.send('DELETE', `/race/a?version=${blue}`);
    await skep.drain();
  };
  await indexNames(skep.services, scope, ['a']);
  expect(interruption).toBeUndefined();
  expect(await isIndexed(skep.services, scope, 'a')).toBe(true);
  expect(await site.names('race', 'x-color-meta=red')).toEqual(['a']);
});

test('objects that are written together share their postings, and leave none behind', async () => {
  const uuid = await site.bucket('shared');
  const names = numbered(180);
  await site.seed('shared', names, () => [['X-Color-Meta', 'red']]);
  await indexNames(skep.services, await site.scopeOf('shared'), names);
  const colors = (await rowsOf(postingsIn(uuid))).filter(({ sk }) => sk.startsWith('x-color-meta'));
  expect(colors.flatMap(({ value }) => value).sort()).toEqual(names);
  expect(colors.length).toBeLessThan(10);
  await Promise.all(names.map((name) => site.send('DELETE', `/shared/${name}`)));
  await skep.drain();
  expect([await rowsOf(postingsIn(uuid)), await rowsOf(indexedIn(uuid))]).toEqual([[], []]);
});

test('runs side by side over neighbouring names lose nothing', async () => {
  const uuid = await site.bucket('crowd');
  const scope = await site.scopeOf('crowd');
  const names = numbered(400);
  for (const value of ['old', 'new']) {
    await site.seed('crowd', names, () => [['X-Color-Meta', value]]);
    const shares = value === 'old' ? [names] : [0, 1, 2, 3].map((lane) => names.filter((name) => name % 4 === lane));
    await Promise.all(shares.map((share) => indexNames(skep.services, scope, share)));
  }
  const colors = (await rowsOf(postingsIn(uuid))).filter(({ sk }) => sk.startsWith('x-color-meta'));
  expect(colors.flatMap(({ value }) => value).sort()).toEqual(names);
  expect(await site.names('crowd', 'x-color-meta=new')).toEqual(names);
});

test('a bucket that was deleted before it was indexed can be searched once it is restored', async () => {
  const uuid = await indexedBucket('back');
  await site.put('back/late', '', color('red'));
  await site.send('DELETE', '/back?recursive');
  await skep.drain();
  await site.send('POST', `/back?admin&recreatecid=${uuid}`, { headers: CONTEXT });
  expect(await site.names('back', 'x-color-meta=red&sync')).toEqual(['late']);
  await skep.drain();
  expect(await site.names('back', 'x-color-meta=red')).toEqual(['late']);
});

test('reclaiming a bucket removes its index', async () => {
  const uuid = await indexedBucket('doomed');
  expect(await rowsOf(indexedIn(uuid))).toHaveLength(110);
  await site.send('DELETE', '/doomed?recursive=now');
  skep.clock.advance(5000);
  await skep.drain();
  expect([await rowsOf(postingsIn(uuid)), await rowsOf(indexedIn(uuid))]).toEqual([[], []]);
});

test('the most, and the longest, metadata can be searched', async () => {
  await indexedBucket('large');
  const many = (count, value) => Object.fromEntries(numbered(count).map((n) => [`X-${n}-Meta`, value + n]));
  const [long, field] = ['v'.repeat(13_000), `x-${'f'.repeat(2000)}-meta`];
  await site.put('large/wide', '', many(490, 'W'));
  await site.put('large/long', '', { [field]: `${long}1` });
  await site.put('large/longer', '', { [field]: `${long}2` });
  for (const value of ['a', 'b']) {
    await site.put('large/full', '', many(44, value));
    await skep.drain();
  }
  expect(await site.names('large', 'x-0489-meta=W0489')).toEqual(['wide']);
  expect(await site.names('large', 'x-0043-meta=b0043')).toEqual(['full']);
  expect(await site.names('large', `${field}=${long}2`)).toEqual(['longer']);
  expect(await site.names('large', `${field}<=${long}1`)).toEqual(['long']);
  expect(await site.names('large', `${field}=${'*v'.repeat(200)}x`)).toEqual([]);
});

test('search.caseInsensitive applies at once to names and metadata, and can be undone', async () => {
  await indexedBucket('cases');
  const names = ['FOO', 'Foo', 'foo', 'Ärger'];
  for (const name of names) await site.put(`cases/${pathOf(name)}`, '', color(name === 'foo' ? 'red' : 'RED'));
  await skep.drain();
  const queries = ['name=FOO', `name=${pathOf('äR*')}`, 'x-color-meta=red'];
  const answers = () => Promise.all(queries.map((query) => site.names('cases', query)));
  await writeSettings(skep.services, { 'search.caseInsensitive': true });
  expect(await answers()).toEqual([['FOO', 'Foo', 'foo'], ['Ärger'], names]);
  await writeSettings(skep.services, { 'search.caseInsensitive': false });
  expect(await answers()).toEqual([['FOO'], [], ['foo']]);
});
