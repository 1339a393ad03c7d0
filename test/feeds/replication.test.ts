import { randomBytes } from 'node:crypto';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { runJob } from '../../functions/run-job.ts';
import { DAY, HOUR } from '../../shared/clock.ts';
import { CONTEXT } from '../support/http.ts';
import { dueNow, startInProcess } from '../support/in-process.ts';
import { PASSWORD } from '../support/skep.ts';
import {
  addDirectoryTenant,
  contentsOf,
  etagOf,
  expectSame,
  feedTo,
  newBucket,
  ok,
  settle,
  startPair,
  VERSIONED,
} from './sites.ts';

let clock, a, b, wire;

beforeEach(async () => {
  ({ clock, a, b, wire } = await startPair());
});

afterEach(async () => {
  wire.close();
  await Promise.all([a.remove(), b.remove()]);
});

describe('a replication feed', () => {
  test('catches up with what exists, then follows every kind of change', async () => {
    const [plain, versioned] = [await newBucket(a), await newBucket(a, VERSIONED)];
    const names = ['x', 'x/', 'a//b', 'a/../b', '100%25', encodeURIComponent('😀'), 'n'.repeat(1024)];
    for (const name of names) await ok(versioned.at(a)('POST', name, { body: name, headers: { 'x-k-meta': 'v' } }));
    await ok(plain.at(a)('POST', 'empty'));
    await ok(plain.at(a)('POST', 'large', { body: randomBytes(700_000) }));
    await ok(a.scsp('POST', `/?domain=${plain.domain}`, { body: 'immutable' }));
    await ok(a.scsp('POST', '/?domain=&alias', { body: 'in no domain' }));
    for (let round = 0; round < 40; round++) await ok(versioned.at(a)('POST', 'often', { body: `v${round}` }));
    const feed = await feedTo(a, wire.url);
    await settle(a, b);
    await expectSame(a, b);

    await ok(plain.at(a)('APPEND', 'large', { body: 'more' }));
    await ok(plain.at(a)('COPY', 'empty?newname=renamed'));
    await ok(versioned.at(a)('DELETE', 'x'));
    await ok(versioned.at(a)('DELETE', `often?version=${etagOf(await versioned.at(a)('HEAD', 'often'))}`));
    await ok(plain.at(a)('COPY', '?preserve', { headers: { ...CONTEXT, 'x-colour-meta': 'red' } }));
    await ok(a.manage('PUT', `${plain.path}/etc/notes.json`, { json: { text: 'opened1:not a secret' } }));
    await settle(a, b);
    await expectSame(a, b);
    expect((await versioned.at(b)('GET', 'often')).text).toBe('v38');
    expect(etagOf(await plain.at(b)('HEAD', 'large'))).toBe(etagOf(await plain.at(a)('HEAD', 'large')));
    expect(await feed.health()).toMatchObject({ overallFeedState: 'OK', pending: 0, failing: 0, catchingUp: false });
    expect((await feed.health()).done).toBeGreaterThan(names.length);
  });

  test("carries a tenant's users and sealed secrets, but never the root's documents", async () => {
    const { tenant, domain, at } = await newBucket(a);
    await ok(at(a)('POST', 'o', { body: 'x' }));
    const policy = {
      Statement: [{ Effect: 'Allow', Principal: { user: ['ann'] }, Action: 'GetObject', Resource: '*' }],
    };
    await ok(
      a.manage('PUT', `/tenants/${tenant}/etc/idsys.json`, {
        json: { local: { users: { ann: { password: 'her secret' } } } },
      }),
    );
    await ok(a.manage('PUT', `/tenants/${tenant}/etc/policy.json`, { json: policy, user: `admin@:${PASSWORD}` }));
    await addDirectoryTenant(a);
    await ok(a.manage('PUT', '/etc/only-here.json', { json: {} }));
    await feedTo(a, wire.url);
    await settle(a, b);
    expect((await b.scsp('GET', `/b/o?domain=${domain}`, { user: 'ann:her secret' })).text).toBe('x');
    expect((await contentsOf(b))['/directory'].documents['doc#idsys.json']).toContain('<bind me>');
    expect((await b.manage('GET', '/etc/only-here.json')).status).toBe(404);
  });

  test('carries a context with more documents than one commit holds', async () => {
    const { path } = await newBucket(a);
    for (let n = 0; n < 90; n++)
      await ok(a.manage('PUT', `${path}/etc/d${n}`, { json: { n, text: 'x'.repeat(n < 8 ? 240_000 : 1) } }));
    await feedTo(a, wire.url);
    await settle(a, b);
    await expectSame(a, b);
  });

  test('finds a bucket that is restored, and one that is renamed, behind its catch-up', async () => {
    const { tenant, domain } = await newBucket(a);
    const inDomain = (method, path, options) =>
      ok(a.scsp(method, `${path}${path.includes('?') ? '&' : '?'}domain=${domain}`, options));
    const names = [...Array.from({ length: 260 }, (_, n) => `m${n}`), 'gone', 'z'];
    await Promise.all(names.map((name) => inDomain('POST', `/${name}`, { headers: CONTEXT })));
    for (const name of ['gone', 'z']) await inDomain('POST', `/${name}/o`, { body: name });
    await inDomain('DELETE', '/gone?recursive');
    await a.drain();
    await feedTo(a, wire.url);
    await runJob(a.services, ...(await dueNow(a.services))[0]);
    await inDomain('COPY', '/z?newname=a&preserve', { headers: CONTEXT });
    const [{ uuid }] = (await a.manage('GET', `/tenants/${tenant}/deleted`)).json();
    await ok(a.manage('POST', `/deleted/${uuid}/restore`));
    await settle(a, b);
    await expectSame(a, b);
  });

  test('goes on beside a slow transfer, starts it only once, and follows a change made during it', async () => {
    const { at } = await newBucket(a);
    const feed = await feedTo(a, wire.url);
    await settle(a, b);
    let release;
    const released = new Promise((resolve) => (release = resolve));
    wire.bytes = 0;
    wire.gate = (chunk) => chunk.includes('slowslow') && released;
    await ok(at(a)('POST', 'large', { body: 'slow'.repeat(250_000) }));
    await a.drain();
    await ok(at(a)('COPY', 'large', { headers: { 'x-late-meta': 'yes' } }));
    await ok(at(a)('POST', 'small', { body: 'x' }));
    await settle(a);
    expect([(await at(b)('GET', 'small')).status, (await at(b)('GET', 'large')).status]).toEqual([200, 404]);
    expect(await feed.health()).toMatchObject({ overallFeedState: 'OK', pending: 2 });
    release();
    await settle(a, b);
    await expectSame(a, b);
    expect(wire.bytes).toBeLessThan(1_100_000);
  });

  test('sends no content again for a change of metadata or of name', async () => {
    const { at } = await newBucket(a);
    await feedTo(a, wire.url);
    await ok(at(a)('POST', 'o', { body: randomBytes(500_000) }));
    await settle(a, b);
    wire.bytes = 0;
    await ok(at(a)('COPY', 'o', { headers: { 'x-new-meta': 'yes' } }));
    await settle(a, b);
    await ok(at(a)('COPY', 'o?preserve&newname=p'));
    await settle(a, b);
    expect((await at(b)('HEAD', 'p')).headers['x-new-meta']).toBe('yes');
    await expectSame(a, b);
    expect(wire.bytes).toBeLessThan(20_000);
  });

  test('keeps to its domains, and takes in one that a rename or a wider filter brings', async () => {
    const [wanted, excluded, renamed] = [await newBucket(a), await newBucket(a), await newBucket(a)];
    for (const { at } of [wanted, excluded, renamed]) await ok(at(a)('POST', 'o', { body: 'x' }));
    const loose = (await ok(a.scsp('POST', '/?domain=', { body: 'x' }))).headers['content-uuid'];
    const filter = {
      domains: ['*.EXAMPLE', 'new.*'],
      excludeDomains: [excluded.domain, renamed.domain],
      includeUntenanted: false,
    };
    const feed = await feedTo(a, wire.url, filter);
    await settle(a, b);
    expect(
      (await ok(b.manage('GET', '/tenants')))
        .json()
        .map(({ name }) => name)
        .filter((name) => name !== '_system'),
    ).toEqual([wanted.tenant]);
    expect((await wanted.at(b)('GET', 'o')).text).toBe('x');
    expect((await b.scsp('GET', `/${loose}`)).status).toBe(404);

    await ok(a.scsp('COPY', `/?domain=${renamed.domain}&newname=new.test&preserve`, { headers: CONTEXT }));
    await settle(a, b);
    expect((await b.scsp('GET', '/b/o?domain=new.test')).text).toBe('x');
    await feed.change({ excludeDomains: [], includeUntenanted: true });
    await settle(a, b);
    await expectSame(a, b);
  });

  test('without propagateDeletes leaves objects, markers and contexts alone at the target', async () => {
    const [plain, versioned] = [await newBucket(a), await newBucket(a, VERSIONED)];
    await feedTo(a, wire.url, { propagateDeletes: false });
    for (const { at } of [plain, versioned]) await ok(at(a)('POST', 'o', { body: 'kept' }));
    await settle(a, b);
    for (const { at } of [plain, versioned]) await ok(at(a)('DELETE', 'o'));
    await settle(a, b);
    await ok(plain.at(a)('DELETE', '?recursive=now'));
    await settle(a, b);
    for (const { at } of [plain, versioned]) expect((await at(b)('GET', 'o')).text).toBe('kept');
  });
});

describe('a target that takes nothing', () => {
  test('blocks the feed with the reason, and when it is back the backlog drains, deletes included', async () => {
    const { at } = await newBucket(a);
    const feed = await feedTo(a, wire.url);
    await ok(at(a)('POST', 'doomed', { body: 'x' }));
    await settle(a, b);
    wire.set('down');
    await ok(at(a)('DELETE', 'doomed'));
    await ok(at(a)('POST', 'new', { body: 'y' }));
    await settle(a);
    clock.advance(20 * DAY);
    await settle(a);
    const health = await feed.health();
    expect(health).toMatchObject({ overallFeedState: 'Blocked', failing: 0 });
    expect(health.reason).toContain(`${wire.url} cannot be reached`);
    expect(health.pending).toBeGreaterThanOrEqual(2);
    expect(health.oldestPendingSeconds).toBeGreaterThan(19 * 86_400);
    wire.set('up');
    await settle(a, b);
    await settle(a, b);
    expect((await at(b)('GET', 'doomed')).status).toBe(404);
    await expectSame(a, b);
    expect(await feed.health()).toMatchObject({ overallFeedState: 'OK', reason: null, pending: 0 });
  });

  test('is named: a wrong password, another kind of port, the cluster itself. Other feeds go on', async () => {
    const { at } = await newBucket(a);
    await ok(at(a)('POST', 'o', { body: 'x' }));
    const wrong = await feedTo(a, wire.url, { target: { url: wire.url, user: 'nobody', password: 'wrong' } });
    const [misplaced, circular] = [
      await feedTo(a, b.run.admin),
      await feedTo(a, a.run.scsp),
      await feedTo(a, wire.url),
    ];
    await a.drain();
    expect((await wrong.health()).reason).toMatch(/401.*password/);
    expect((await misplaced.health()).reason).toContain('not the SCSP port');
    expect((await circular.health()).reason).toContain('this cluster itself');
    await expectSame(a, b);
    await wrong.change({ target: { user: 'admin', password: PASSWORD } });
    await a.drain();
    expect(await wrong.health()).toMatchObject({ overallFeedState: 'OK', pending: 0 });
  });

  test('that is replaced by an empty cluster is filled again', async () => {
    const { at } = await newBucket(a);
    await ok(at(a)('POST', 'old', { body: 'x' }));
    await feedTo(a, wire.url);
    await settle(a, b);
    await b.remove();
    b = await startInProcess({ clock, name: 'b' });
    wire.to = b.run.scsp;
    await ok(at(a)('POST', 'new', { body: 'y' }));
    await settle(a, b);
    await expectSame(a, b);
  });
});

describe('a paused feed', () => {
  test('is not stuck on an object that was written, deleted and reclaimed meanwhile', async () => {
    const { at } = await newBucket(a);
    const feed = await feedTo(a, wire.url);
    await settle(a, b);
    await feed.run('pause');
    await ok(at(a)('POST', 'a', { body: 'x' }));
    await ok(at(a)('DELETE', 'a'));
    await settle(a);
    clock.advance(HOUR);
    await ok(at(a)('POST', 'b', { body: 'y' }));
    await settle(a);
    expect(await feed.health()).toMatchObject({ overallFeedState: 'Paused', pending: 3 });
    expect((await at(b)('GET', 'b')).status).toBe(404);
    await feed.run('resume');
    await settle(a, b);
    expect((await at(b)('GET', 'b')).text).toBe('y');
    expect(await feed.health()).toMatchObject({ overallFeedState: 'OK', pending: 0, failing: 0 });
  });

  test('later carries names that were swapped, and one that was deleted and made again', async () => {
    const { domain, at } = await newBucket(a);
    const rename = (from, to) =>
      ok(a.scsp('COPY', `/${from}?domain=${domain}&newname=${to}&preserve`, { headers: CONTEXT }));
    const make = async (name, body) => {
      await ok(a.scsp('POST', `/${name}?domain=${domain}`, { headers: CONTEXT }));
      await ok(a.scsp('POST', `/${name}/o?domain=${domain}`, { body }));
    };
    await Promise.all([make('c', 'of c'), make('d', 'first'), ok(at(a)('POST', 'o', { body: 'of b' }))]);
    const feed = await feedTo(a, wire.url);
    await settle(a, b);
    await feed.run('pause');
    for (const [from, to] of [
      ['b', 'z'],
      ['c', 'b'],
      ['z', 'c'],
    ])
      await rename(from, to);
    await ok(a.scsp('DELETE', `/d?domain=${domain}&recursive`));
    await make('d', 'second');
    await settle(a);
    await feed.run('resume');
    await settle(a, b);
    expect((await at(b)('GET', 'o')).text).toBe('of c');
    await expectSame(a, b);
  });
});
