import { randomBytes } from 'node:crypto';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { findCurrent } from '../../shared/catalog/object-lookup.ts';
import { DAY, HOUR } from '../../shared/clock.ts';
import { CONTEXT } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { etagOf, expectSame, feedTo, newBucket, ok, settle, startPair, uuidOf, VERSIONED } from './sites.ts';

let clock, a, b, wire;

beforeEach(async () => {
  ({ clock, a, b, wire } = await startPair());
});

afterEach(async () => {
  wire.close();
  await Promise.all([a.remove(), b.remove()]);
});

async function setLock(site, bucket, name, lock) {
  await editObject(site.services, await uuidOf(site, bucket), name, (edit) =>
    edit.revise(edit.current, { ...edit.current, lock, revised: edit.nextStamp() }),
  );
}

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
    await ok(b.manage('PUT', `${plain.path}/etc/note.json`, { json: {} }));
    await ok(plain.at(b)('POST', 'changed', { body: 'at the target' }));
    await feed.run('verify');
    expect((await feed.health()).verification.finished).toBe(false);
    await settle(a, b);
    expect((await feed.health()).verification).toMatchObject({ finished: true, resent: 2, newerOnTarget: 2 });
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
