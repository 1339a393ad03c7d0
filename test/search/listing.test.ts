import { afterAll, beforeAll, expect, test } from 'vitest';
import { listVersions } from '../../shared/catalog/list-versions.ts';
import { startInProcess } from '../support/in-process.ts';
import { byBytes, numbered, openDomain, pathOf } from './support.ts';

let skep, site;
let rowsRead = 0;

/** Counts the rows of objects and of the index that queries return. */
function counting({ table, ...effects }) {
  const count = (rows) => {
    rowsRead += rows.filter((row) => /^[ohx]#/.test(row?.pk)).length;
    return rows;
  };
  const query = async (...given) => {
    const page = await table.query(...given);
    return { ...page, rows: count(page.rows) };
  };
  return { ...effects, table: { ...table, query, getMany: async (keys) => count(await table.getMany(keys)) } };
}

async function cost(bucket, query) {
  rowsRead = 0;
  const names = await site.names(bucket, query);
  return { found: names.length, rowsRead };
}

beforeAll(async () => {
  skep = await startInProcess({ wrap: counting });
  site = await openDomain(skep, 'lists.example');
});
afterAll(() => skep.remove());

test('odd names are listed as they were written, in the order of their bytes, and page by themselves', async () => {
  const names = ['x', 'x/', 'a//b', 'a/b', '.', 'a/../b', 'a b', 'a+b', '100%', 'a,b', 'a\\,', 'a\\', '*', '\uff5e'];
  names.push('\u{1f600}', 'n'.repeat(1024), `c,${'0'.repeat(32)}`);
  await site.bucket('odd', { 'Policy-Versioning': 'enabled' });
  for (const name of names) await site.put(`odd/${pathOf(name)}`, name);
  await site.seed('odd', numbered(110, 'm/'));
  await skep.drain();
  const sorted = [...names, ...numbered(110, 'm/')].sort(byBytes);
  expect(sorted.slice(-2)).toEqual(['\uff5e', '\u{1f600}']);
  expect(await site.names('odd')).toEqual(sorted);
  expect(await site.names('odd', 'versions')).toEqual(sorted);
  for (const name of names) {
    const next = sorted.slice(sorted.indexOf(name) + 1).slice(0, 1);
    expect(await site.names('odd', `size=1&marker=${pathOf(name)}`)).toEqual(next);
    expect(await site.names('odd', `size=1&content-length>=0&marker=${pathOf(name)}`)).toEqual(next);
    expect(await site.names('odd', `name=${pathOf(name.replace('*', '\\*'))}`)).toEqual([name]);
  }
  for (const query of ['versions&content-length>=1', 'sort=size&content-length>=1']) {
    expect(await site.pages('odd', query, 1)).toEqual(await site.rows('odd', query));
  }
  expect(await site.names('odd', 'prefix=a/&delimiter=/')).toEqual(['a/../', 'a//', 'a/b']);
});

test('every way through 1,233 rows sees them all', async () => {
  const names = numbered(1233);
  await site.bucket('many');
  await site.seed('many', names, (name) => [['X-Number-Meta', name]]);
  await skep.drain();
  expect(await site.names('many')).toEqual(names.slice(0, 1000));
  for (const query of ['', 'versions', 'sort=tmBorn', 'sort=size:desc', 'sort=name:desc', 'x-number-meta>=0']) {
    expect((await site.pages('many', query, 500)).map(({ name }) => name).sort(), query).toEqual(names);
    expect((await site.get('many', `${query}&size=0`)).headers['castor-object-count']).toBe('1233');
  }
});

test('a domain lists, and searches, more buckets than one read holds', async () => {
  const wide = await openDomain(skep, 'wide.example');
  const buckets = numbered(205, 'b');
  for (const bucket of buckets) await wide.bucket(bucket);
  const holders = [buckets[0], buckets[100], buckets[204]];
  for (const bucket of holders) await wide.put(`${bucket}/same`);
  expect((await wide.pages('', '', 70)).map(({ name }) => name)).toEqual(buckets);
  expect(await wide.pages('', 'stype=named&fields=context', 1)).toEqual(
    holders.map((bucket) => ({ context: `wide.example/${bucket}` })),
  );
});

test('a query reads what it returns, not what the bucket holds', async () => {
  await site.bucket('deep');
  const names = numbered(10).flatMap((folder) => numbered(200, `${folder}/`));
  const rare = (name) => (name.endsWith('/0007') ? [['X-Tag-Meta', 'rare']] : []);
  await site.seed('deep', names, (name) => [['X-Path-Meta', name], ...rare(name)]);
  await skep.drain();
  expect(await cost('deep', 'delimiter=/')).toEqual({ found: 10, rowsRead: 10 });
  expect(await cost('deep', 'size=10&marker=0005')).toEqual({ found: 10, rowsRead: 11 });
  for (const query of [
    'x-tag-meta=rare',
    'x-tag-meta=rare&sync',
    'content-length=0&x-tag-meta=ra*&sort=tmBorn',
    'x-path-meta>=0003/0010&x-path-meta<=0003/0019',
    'name>=0003/0010&name<=0003/0019',
    'name=0003/001?',
    'or&x-tag-meta=rare&name=absent',
  ]) {
    const { found, rowsRead: read } = await cost('deep', query);
    expect([found, read < 200], `${query} read ${read}`).toEqual([10, true]);
  }
});

test('a listing is exact after a write, a delete, an expiry and a recursive delete, with no handler run', async () => {
  await site.bucket('exact');
  await site.seed('exact', numbered(110, 'pad/'));
  const end = new Date(skep.clock.now() + 60_000).toUTCString();
  const tag = { 'X-Tag-Meta': 'exact' };
  await site.put('exact/a|1', '', tag);
  await site.put('exact/b|1', '', { ...tag, Lifepoint: `[${end}] reps=1, [] delete` });
  expect(await site.names('exact', 'delimiter=|&size=2')).toEqual(['a|', 'b|']);
  await site.put('exact/c|1', '', tag);
  await skep.drain();
  expect(await site.names('exact', 'x-tag-meta=exact')).toEqual(['a|1', 'b|1', 'c|1']);
  await site.send('DELETE', '/exact/a|1');
  skep.clock.advance(61_000);
  expect(await site.names('exact', 'delimiter=|&size=1')).toEqual(['c|']);
  for (const query of ['x-tag-meta=exact', 'sort=tmBorn:desc&size=1', 'versions&size=1']) {
    expect(await site.names('exact', query)).toEqual(['c|1']);
  }
  await site.send('DELETE', '/exact?recursive');
  expect(await site.names('', 'x-tag-meta=exact')).toEqual([]);
  await site.bucket('exact');
  expect(await site.names('exact')).toEqual([]);
});

test('a listing of versions goes on after a version that has since been deleted', async () => {
  const uuid = await site.bucket('history', { 'Policy-Versioning': 'enabled' });
  const ids = [await site.put('history/a'), await site.put('history/a'), await site.put('history/a')];
  const other = await site.put('history/b');
  await site.send('DELETE', `/history/a?version=${ids[2]}`);
  const { entries } = await listVersions(skep.services, uuid, { marker: 'a', versionMarker: ids[2] }, 10);
  expect(entries.map(({ value, latest }) => [value.id, latest])).toEqual([
    [ids[1], true],
    [ids[0], false],
    [other, true],
  ]);
});
