import { afterAll, beforeAll, expect, test } from 'vitest';
import { contextReceiptsOf, feedKey, LANES, lanesOf, pendingIn, receiptsIn } from '../../shared/catalog/keys/feeds.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { LIMITS } from '../../shared/limits.ts';
import { FORMAT_HEADER, ORIGIN_HEADER, uint32 } from '../../storage/feeds/replica/protocol.ts';
import { movableClock, startInProcess } from '../support/in-process.ts';
import { PASSWORD } from '../support/skep.ts';
import { expectSame, FEEDS, feedTo, newBucket, ok, settle } from './sites.ts';

let a, b, target;

beforeAll(async () => {
  const clock = movableClock();
  [a, b] = await Promise.all([startInProcess({ clock, name: 'a' }), startInProcess({ clock, name: 'b' })]);
  target = { url: b.run.scsp, user: 'admin', password: PASSWORD };
});

afterAll(() => Promise.all([a.remove(), b.remove()]));

test('a feed is listed, read, changed and deleted, and its secret is neither shown nor stored in the clear', async () => {
  const feed = await feedTo(a, `${b.run.scsp}/`, { threads: 2 });
  const shown = (await a.admin('GET', feed.path)).json();
  expect(shown).toMatchObject({ id: feed.id, name: 'dr', threads: 2, propagateDeletes: true });
  expect(shown.target).toEqual({ url: b.run.scsp, user: 'admin' });
  expect((await a.admin('GET', FEEDS)).json()).toEqual({ _embedded: { replicationfeeds: [shown] } });
  expect(JSON.stringify(await a.services.table.get(feedKey(feed.id)))).not.toContain(PASSWORD);
  expect((await feed.change({ ...shown, name: 'renamed' })).json()).toEqual({ ...shown, name: 'renamed' });
  await a.drain();
  expect((await feed.health()).overallFeedState).toBe('OK');
  expect((await a.admin('PATCH', feed.path, { json: { target: { url: a.run.scsp } } })).json().message).toContain(
    'needs target.password',
  );
  expect((await a.admin('GET', `/api/storage/s3backupfeeds/${feed.id}`)).status).toBe(404);
  await feed.remove();
  expect((await a.admin('GET', feed.path)).status).toBe(404);
  const next = await feedTo(a, b.run.scsp);
  expect(next.id).toBe(feed.id + 1);
  await next.remove();
});

test.each([
  ['name', () => ({ target })],
  ['target', () => ({ name: 'x' })],
  ['target.url', () => ({ name: 'x', target: { ...target, url: 'ftp://127.0.0.1' } })],
  ['target.url', () => ({ name: 'x', target: { ...target, url: 'http://admin:pw@127.0.0.1:1' } })],
  ['target.password', () => ({ name: 'x', target: { ...target, password: undefined } })],
  ['threads', () => ({ name: 'x', target, threads: 0 })],
  ['domains.0', () => ({ name: 'x', target, domains: ['a b'] })],
  ['propagatedeletes', () => ({ name: 'x', target, propagatedeletes: false })],
])('a definition with a faulty %s is refused by name', async (field, definition) => {
  const refusal = await a.admin('POST', FEEDS, { json: definition() });
  expect([refusal.status, refusal.json().errors.join()]).toEqual([400, expect.stringContaining(field)]);
});

test('feeds and the replica routes are for administrators', async () => {
  expect((await a.admin('GET', FEEDS, { user: null })).status).toBe(401);
  await ok(b.manage('PUT', '/tenants/own'));
  await ok(
    b.manage('PUT', '/tenants/own/etc/idsys.json', {
      json: { local: { users: { admin: { password: 'tenant secret' } } } },
    }),
  );
  for (const user of [null, 'admin+own:tenant secret']) {
    expect([401, 403]).toContain((await b.scsp('POST', '/_admin/replica/survey', { user })).status);
  }
  await ok(b.manage('DELETE', '/tenants/own', { user: `admin@:${PASSWORD}` }));
});

test('the replica routes refuse a later format, a malformed message, and content that is short or damaged', async () => {
  const bucket = await newBucket(b);
  const container = (await b.manage('GET', `${bucket.path}/buckets/b`)).json().uuid;
  const post = (message, content, format = 1) => {
    const json = Buffer.from(JSON.stringify(message));
    const headers = { [FORMAT_HEADER]: format, [ORIGIN_HEADER]: a.services.cluster.id };
    return b.scsp('POST', '/_admin/replica/names', {
      headers,
      body: Buffer.concat([uint32(json.length), json, ...content]),
    });
  };
  const offerOf = (size, fields) => ({
    offers: [
      {
        container,
        name: 'o',
        attached: 'c',
        versions: [{ id: b.services.nextStamp(), kind: 'named', size, content: 'c', headers: [], ...fields }],
      },
    ],
  });
  expect((await post(offerOf(1), [], 99)).text).toContain('replication format 99');
  expect((await post(offerOf(1, { id: 'short' }), [])).text).toContain('offers.0.versions.0.id');
  expect((await post(offerOf(1, { blob: { id: 'x' } }), [])).text).toContain('offers.0.versions.0.blob');
  for (const size of [10, 300_000]) {
    expect((await post(offerOf(size), [Buffer.alloc(size - 1)])).text).toContain('ended before');
    expect((await post(offerOf(size), [Buffer.alloc(size), uint32(1)])).text).toContain('damaged on its way');
  }
  expect((await bucket.at(b)('GET', 'o')).status).toBe(404);
  await ok(b.manage('DELETE', `/tenants/${bucket.tenant}?recursive=now`));
});

test('the search feed is feed 0: it can be paused and verified, but not made or deleted', async () => {
  const path = '/api/storage/searchfeeds';
  expect((await a.admin('GET', path)).json()._embedded.searchfeeds).toMatchObject([{ id: 0 }]);
  expect([(await a.admin('POST', path, { json: {} })).status, (await a.admin('DELETE', `${path}/0`)).status]).toEqual([
    400, 400,
  ]);
  const { at } = await newBucket(a);
  const indexed = async () => (await at(a)('HEAD', 'o?verbose')).headers['feed-0-status'];
  await ok(a.admin('POST', `${path}/0/pause`));
  await ok(at(a)('POST', 'o', { body: 'x' }));
  await a.drain();
  expect([await indexed(), (await a.admin('GET', `${path}/0/health`)).json().overallFeedState]).toEqual([
    '1',
    'Paused',
  ]);
  await ok(a.admin('POST', `${path}/0/resume`));
  await a.drain();
  expect(await indexed()).toBe('0');
  await ok(a.admin('POST', `${path}/0/verify`));
  await a.drain();
  expect((await a.admin('GET', `${path}/0/health`)).json()).toMatchObject({
    pending: 0,
    verification: { finished: true, resent: 0 },
  });
});

test('a reclaimed bucket and a deleted feed leave no rows behind', async () => {
  const [kept, doomed] = [await newBucket(a), await newBucket(a)];
  const uuids = [];
  for (const { at, path } of [kept, doomed]) {
    await Promise.all(Array.from({ length: 100 }, (_, n) => ok(at(a)('POST', `o${n}`))));
    uuids.push((await a.manage('GET', `${path}/buckets/b`)).json().uuid);
  }
  const feed = await feedTo(a, b.run.scsp);
  const count = (partitions) =>
    Promise.all(partitions.map(async (partition) => (await firstRows(a.services.table, partition, 1000)).length));
  const receipts = uuids.map((uuid) => receiptsIn(feed.id, uuid));
  await settle(a, b);
  expect(await count(receipts)).toEqual([100, 100]);
  await ok(a.manage('DELETE', `/tenants/${doomed.tenant}?recursive=now`));
  await settle(a, b);
  expect(await count(receipts)).toEqual([100, 0]);
  await feed.run('pause');
  await ok(kept.at(a)('POST', 'parked'));
  await a.drain();
  await feed.remove();
  await a.drain();
  const all = [
    ...receipts,
    contextReceiptsOf(feed.id),
    lanesOf(feed.id),
    ...LANES.map((lane) => pendingIn(feed.id, lane)),
  ];
  expect(await count(all)).toEqual(all.map(() => 0));
  for (const site of [a, b]) await ok(site.manage('DELETE', `/tenants/${kept.tenant}?recursive=yes`));
});

test('the most feeds that a cluster may have all get every change, and one more is refused', async () => {
  const feeds = [];
  while (feeds.length < LIMITS.feeds - 1) feeds.push(await feedTo(a, b.run.scsp));
  expect((await a.admin('POST', FEEDS, { json: { name: 'x', target } })).json().message).toContain(
    `at most ${LIMITS.feeds}`,
  );
  const { at } = await newBucket(a);
  await Promise.all(Array.from({ length: 130 }, (_, n) => ok(at(a)('POST', `o${n % 10}`, { body: `${n}` }))));
  await a.drain();
  const { headers } = await at(a)('HEAD', 'o9?verbose');
  expect(feeds.map(({ id }) => headers[`feed-${id}-status`])).toEqual(feeds.map(() => '0'));
  await expectSame(a, b);
});
