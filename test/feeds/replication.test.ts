import { randomBytes } from 'node:crypto';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { runJob } from '../../functions/run-job.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { findCurrent } from '../../shared/catalog/object-lookup.ts';
import { findChild, findDomain } from '../../shared/catalog/scope.ts';
import { DAY, HOUR } from '../../shared/clock.ts';
import { CONTEXT } from '../support/http.ts';
import { dueNow, movableClock, startInProcess } from '../support/in-process.ts';
import { PASSWORD } from '../support/skep.ts';
import { contentsOf, expectSame, feedTo, newBucket, ok, settle, wireTo } from './sites.ts';

const VERSIONED = { 'Policy-Versioning': 'enabled' };
let clock, a, b, wire;

beforeEach(async () => {
  clock = movableClock();
  [a, b] = await Promise.all([startInProcess({ clock, name: 'a' }), startInProcess({ clock, name: 'b' })]);
  wire = await wireTo(b.run.scsp);
});

afterEach(async () => {
  wire.close();
  await Promise.all([a.remove(), b.remove()]);
});

const etagOf = ({ headers }) => headers.etag.replaceAll('"', '');
const uuidOf = async ({ services }, { domain }) =>
  (await findChild(services, await findDomain(services, domain), 'b')).context.uuid;

async function setLock(site, bucket, name, lock) {
  await editObject(site.services, await uuidOf(site, bucket), name, (edit) =>
    edit.revise(edit.current, { ...edit.current, lock, revised: edit.nextStamp() }),
  );
}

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
    const ldap = {
      ldaphost: '127.0.0.1',
      adminDN: 'cn=x',
      adminPassword: 'bind me',
      userBase: 'ou=u',
      groupBase: 'ou=g',
    };
    await ok(a.manage('PUT', '/tenants/directory'));
    await ok(a.manage('PUT', '/tenants/directory/etc/idsys.json', { json: { ldap } }));
    await ok(a.manage('PUT', '/etc/only-here.json', { json: {} }));
    await feedTo(a, wire.url);
    await settle(a, b);
    expect((await b.scsp('GET', `/b/o?domain=${domain}`, { user: 'ann:her secret' })).text).toBe('x');
    expect((await contentsOf(b))['/directory'].documents['doc#idsys.json']).toContain('<bind me>');
    expect((await b.manage('GET', '/etc/only-here.json')).status).toBe(404);
  });

  test('carries a context with more documents than one commit holds', async () => {
    const { path } = await newBucket(a);
    for (let n = 0; n < 95; n++)
      await ok(a.manage('PUT', `${path}/etc/d${n}`, { json: { n, text: 'x'.repeat(n < 20 ? 240_000 : 1) } }));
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

describe('contexts', () => {
  test('a name that the target gave to another UUID blocks the feed until it is free', async () => {
    const { tenant } = await newBucket(a);
    await ok(b.manage('PUT', `/tenants/${tenant}`));
    const { uuid } = (await b.manage('GET', `/tenants/${tenant}/uuid`)).json();
    const feed = await feedTo(a, wire.url);
    await settle(a, b);
    expect(await feed.health()).toMatchObject({
      overallFeedState: 'Blocked',
      reason: expect.stringContaining(`tenant "${tenant}", with the UUID ${uuid}`),
    });
    await ok(b.manage('DELETE', `/tenants/${tenant}`));
    await settle(a, b);
    await expectSame(a, b);
  });

  test.each([
    ['gives way if it is unused', false, 'OK'],
    ['blocks the feed if it holds something', true, 'Blocked'],
  ])('a default domain of the same name %s', async (_, isUsed, overallFeedState) => {
    await b.remove();
    b = await startInProcess({ clock, name: 'a' });
    await ok(a.scsp('POST', '/photos', { headers: CONTEXT }));
    await ok(a.scsp('POST', '/photos/o', { body: 'x' }));
    if (isUsed) await ok(b.scsp('POST', '/own', { headers: CONTEXT }));
    await feedTo(b, a.run.scsp, { paused: isUsed });
    const feed = await feedTo(a, b.run.scsp);
    await settle(b, a);
    expect(await feed.health()).toMatchObject({ overallFeedState });
    expect((await b.scsp('GET', isUsed ? '/own' : '/photos/o')).status).toBe(200);
    expect((await a.scsp('GET', '/photos/o')).text).toBe('x');
  });

  test('a delete and a restore carry over, with what was written just before the delete', async () => {
    const bucket = await newBucket(a);
    await feedTo(a, wire.url);
    await settle(a, b);
    const { uuid } = (await a.manage('GET', `/tenants/${bucket.tenant}/uuid`)).json();
    await ok(bucket.at(a)('POST', 'late', { body: 'x' }));
    await ok(a.manage('DELETE', `/tenants/${bucket.tenant}?recursive=yes`));
    await settle(a, b);
    expect((await b.manage('GET', '/deleted')).json()).toMatchObject([{ uuid, state: 'restorable' }]);
    await ok(a.manage('POST', `/deleted/${uuid}/restore`));
    await settle(a, b);
    expect((await bucket.at(b)('GET', 'late')).text).toBe('x');
    await expectSame(a, b);
  });

  test('a restore fills a context again that the target had already reclaimed', async () => {
    const bucket = await newBucket(a);
    await ok(bucket.at(a)('POST', 'o', { body: 'x' }));
    await feedTo(a, wire.url);
    await settle(a, b);
    const { uuid } = (await a.manage('GET', `${bucket.path}/uuid`)).json();
    await ok(b.manage('DELETE', `${bucket.path}?recursive=now`));
    await settle(b);
    await ok(a.manage('DELETE', `${bucket.path}?recursive=yes`));
    await ok(a.manage('POST', `/deleted/${uuid}/restore`));
    await settle(a, b);
    await expectSame(a, b);
  });
});

describe('one object that cannot be delivered', () => {
  test('is a delete of what the target holds locked: it is listed, holds up nothing, and ends with a retry', async () => {
    const bucket = await newBucket(a);
    const feed = await feedTo(a, wire.url);
    await ok(bucket.at(a)('POST', 'held', { body: 'x' }));
    await settle(a, b);
    await setLock(b, bucket, 'held', { legalHold: true });
    await ok(bucket.at(a)('DELETE', 'held'));
    await ok(bucket.at(a)('POST', 'other', { body: 'y' }));
    await settle(a, b);
    expect((await bucket.at(b)('GET', 'held')).text).toBe('x');
    expect((await bucket.at(b)('GET', 'other')).text).toBe('y');
    expect(await feed.health()).toMatchObject({ overallFeedState: 'OK', pending: 0, failing: 1 });
    const [failure] = await feed.failures();
    expect(failure).toMatchObject({
      domain: bucket.domain,
      bucket: 'b',
      name: 'held',
      error: expect.stringContaining('under a lock'),
    });
    expect(failure.attempts).toBeGreaterThan(1);

    await setLock(b, bucket, 'held', undefined);
    await feed.run('retry');
    await a.drain();
    expect(await feed.failures()).toEqual([]);
    await expectSame(a, b);
  });

  test.each([100, 600_000])('is one of %i bytes whose content is lost here: the feed goes on', async (size) => {
    const bucket = await newBucket(a);
    await ok(bucket.at(a)('POST', 'lost', { body: randomBytes(size) }));
    await ok(bucket.at(a)('POST', 'sound', { body: 'y' }));
    const { blob } = await findCurrent(a.services, await uuidOf(a, bucket), 'lost');
    for (const piece of blob.layout.pieces) await a.node.volumes.get(piece.volume).remove([piece.id]);
    const feed = await feedTo(a, wire.url);
    await a.drain();
    expect((await bucket.at(b)('GET', 'sound')).text).toBe('y');
    expect((await bucket.at(b)('GET', 'lost')).status).toBe(404);
    expect(await feed.failures()).toMatchObject([{ name: 'lost', error: expect.stringContaining('cannot be read') }]);
    expect((await feed.health()).overallFeedState).toBe('OK');
  });
});

test('a later change elsewhere does not shorten a compliance retention, and both sites end with it', async () => {
  const bucket = await newBucket(a, VERSIONED);
  await ok(bucket.at(a)('POST', 'o', { body: 'x' }));
  await Promise.all([feedTo(a, wire.url), feedTo(b, a.run.scsp)]);
  await settle(a, b);
  const lock = { mode: 'COMPLIANCE', until: clock.now() + DAY };
  await setLock(b, bucket, 'o', lock);
  clock.advance(5);
  await setLock(a, bucket, 'o', { mode: 'GOVERNANCE', until: clock.now() + HOUR });
  await settle(a, b);
  expect((await findCurrent(a.services, await uuidOf(a, bucket), 'o')).lock).toEqual(lock);
  await expectSame(a, b);
});

test('an expiry at the target does not take the overwrite that is still on its way', async () => {
  const { at } = await newBucket(a);
  const [feed] = await Promise.all([feedTo(a, wire.url), feedTo(b, a.run.scsp)]);
  const Lifepoint = `[${new Date(clock.now() + HOUR).toUTCString()}] reps=1, [] delete`;
  await ok(at(a)('POST', 'o', { body: 'expires', headers: { Lifepoint } }));
  await settle(a, b);
  await feed.run('pause');
  await ok(at(a)('POST', 'o', { body: 'stays' }));
  clock.advance(2 * HOUR);
  await settle(a, b);
  await feed.run('resume');
  await settle(a, b);
  for (const site of [a, b]) expect((await at(site)('GET', 'o')).text).toBe('stays');
});

describe('verify', () => {
  test('brings back what was deleted at the target, and counts what is newer there', async () => {
    const [plain, versioned] = [await newBucket(a), await newBucket(a, VERSIONED)];
    for (const name of ['deleted', 'changed', 'same']) await ok(plain.at(a)('POST', name, { body: name }));
    const old = etagOf(await ok(versioned.at(a)('POST', 'o', { body: '1' })));
    await ok(versioned.at(a)('POST', 'o', { body: '2' }));
    const feed = await feedTo(a, wire.url);
    await settle(a, b);
    await ok(plain.at(b)('DELETE', 'deleted'));
    await ok(versioned.at(b)('DELETE', `o?version=${old}`));
    await ok(plain.at(b)('POST', 'changed', { body: 'at the target' }));
    await feed.run('verify');
    expect((await feed.health()).verification.finished).toBe(false);
    await settle(a, b);
    expect((await feed.health()).verification).toMatchObject({ finished: true, resent: 2, newerOnTarget: 1 });
    expect((await plain.at(b)('GET', 'deleted')).text).toBe('deleted');
    expect((await versioned.at(b)('GET', `o?version=${old}`)).text).toBe('1');
    expect((await plain.at(b)('GET', 'changed')).text).toBe('at the target');

    // The overruled tombstones must not come home when the sites change roles.
    await feedTo(b, a.run.scsp);
    await settle(a, b);
    await feed.run('verify');
    await settle(a, b);
    expect((await feed.health()).verification).toMatchObject({ finished: true, resent: 0, newerOnTarget: 0 });
    expect((await plain.at(a)('GET', 'deleted')).text).toBe('deleted');
    await expectSame(a, b);
  });

  test('leaves alone a delete that the other site has yet to send back', async () => {
    const { at } = await newBucket(a);
    await ok(at(a)('POST', 'o', { body: 'x' }));
    const [feed, back] = [await feedTo(a, wire.url), await feedTo(b, a.run.scsp, { paused: true })];
    await settle(a, b);
    await ok(at(b)('DELETE', 'o'));
    await feed.run('verify');
    await settle(a, b);
    expect((await at(b)('GET', 'o')).status).toBe(404);
    await back.run('resume');
    await settle(a, b);
    expect((await at(a)('GET', 'o')).status).toBe(404);
  });
});
