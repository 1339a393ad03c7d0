import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { inBatches } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { childrenOf, contextKey } from '../../shared/catalog/keys/contexts.ts';
import { findChild, findDomain } from '../../shared/catalog/scope.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { newUuid } from '../../shared/ids.ts';
import { LIMITS } from '../../shared/limits.ts';
import { startInProcess } from '../support/in-process.ts';
import { allow, asRoot, deny, login, makeTenant, must, putPolicy } from './fixtures.ts';

let skep, manage, acme;
beforeAll(async () => {
  skep = await startInProcess();
  manage = asRoot(skep);
  acme = await makeTenant(skep, 'acme', ['ann', 'bob']);
});
afterAll(() => skep.remove());
beforeEach(async () => {
  for (const context of [acme.tenant, acme.domain, acme.bucket]) await putPolicy(skep, context);
});

const ANYONE = { user: '*' };
const KEEP = deny(ANYONE, 'DeleteObject', '/b/keep/*');

/** Whether a recursive delete goes through. If it does, it is undone. */
async function deletes(context, who = 'ann+acme') {
  const { uuid } = (await manage('GET', context)).json();
  const { status, text } = await manage('DELETE', `${context}?recursive`, { user: login(who) });
  expect([200, 403], text).toContain(status);
  if (status === 200) await must(manage('POST', `/deleted/${uuid}/restore`, { user: login('!admin@') }));
  return status === 200;
}

const except = (NotResource) => ({ ...KEEP, Resource: undefined, NotResource });
const when = (Condition) => ({ ...KEEP, Condition });

test.each([
  ['a folder', KEEP, [false, false]],
  ['one object', deny(ANYONE, 's3:DeleteObjectVersion', '/?/x'), [false, false]],
  ['an ending', deny(ANYONE, 'DeleteObject', '*.jpg'), [false, false]],
  ['the bucket', deny(ANYONE, 's3:DeleteBucket', '/b'), [false, false]],
  ['all but a folder', except('/b/tmp/*'), [false, false]],
  ['tagged objects', when({ StringEquals: { 's3:ExistingObjectTag/keep': 'yes' } }), [false, false]],
  ['an unnamed object', deny(ANYONE, 'DeleteObject', `/${newUuid()}`), [true, false]],
  ['all but the bucket', except('/b*'), [true, false]],
  ['other buckets', deny(ANYONE, 'DeleteObject', ['/b', '/b/', '/b2/*', '/c/*']), [true, true]],
  ['another user', { ...KEEP, Principal: { user: 'bob' } }, [true, true]],
  ['another address', when({ IpAddress: { SourceIp: '192.0.2.0/24' } }), [true, true]],
])('under a Deny on %s, only what it cannot reach is deleted', async (_, statement, bucketAndDomain) => {
  await putPolicy(skep, acme.domain, statement);
  expect([await deletes(acme.bucket), await deletes(acme.domain)]).toEqual(bucketAndDomain);
});

test("a bucket's Deny holds for all above it, but for the logins that get back in", async () => {
  await putPolicy(skep, acme.bucket, { ...KEEP, Sid: 'keep' });
  const { headers } = await acme.scsp('DELETE', `/?domain=${acme.host}&recursive`);
  expect(headers['castor-system-error-text']).toBe(
    'ann+acme may not s3:DeleteObject on every object in the bucket "b" of the domain "acme.test": statement "keep" of the bucket policy denies it.',
  );
  expect([await deletes(acme.tenant), await deletes(acme.tenant, 'admin@')]).toEqual([false, false]);
  expect([await deletes(acme.domain, '!ann+acme'), await deletes(acme.tenant, '!admin@')]).toEqual([true, true]);
});

test('a tenant is deleted with no grant below it, unless its domain may not be', async () => {
  await putPolicy(skep, acme.tenant, allow({ user: 'bob' }, 'DeleteTenant'));
  expect(await deletes(acme.tenant, 'bob+acme')).toBe(true);
  await putPolicy(skep, acme.domain, deny(ANYONE, 'DeleteDomain'));
  expect(await deletes(acme.tenant, 'bob+acme')).toBe(false);
});

test('a Deny also stops switching versioning off, and ending a grace period', async () => {
  await putPolicy(skep, acme.bucket, KEEP);
  const asAnn = async (method, path, headers) =>
    (await manage(method, path, { user: login('ann+acme'), headers })).status;
  for (const context of [acme.bucket, acme.domain]) {
    expect(await asAnn('PUT', context, { 'Policy-Versioning': 'disabled' })).toBe(403);
    expect(await asAnn('PUT', context, { 'Policy-Versioning': 'suspended' })).toBe(201);
  }
  const deleted = `${acme.tenant}/deleted/${(await manage('GET', acme.domain)).json().uuid}`;
  await must(manage('DELETE', `${acme.domain}?recursive`, { user: login('!admin@') }));
  expect([await asAnn('DELETE', deleted), await asAnn('POST', `${deleted}/restore`)]).toEqual([403, 200]);
});

test('a domain with too many buckets to check is deleted only by !admin@', async () => {
  const { services } = skep;
  const { domain, host } = await makeTenant(skep, 'vast', ['vera']);
  const { context: model } = await findChild(services, await findDomain(services, host), 'b');
  // Written as rows, since making each through the API would take seconds.
  const buckets = Array.from({ length: LIMITS.contextsBelow }, (_, at) => ({
    ...model,
    uuid: newUuid(),
    name: `b${at}`,
  }));
  for (const some of inBatches(buckets, 50)) {
    const batch = new Batch(services);
    for (const bucket of some) {
      batch.put(contextKey(bucket.uuid), bucket).put(keyIn(childrenOf(model.parent), bucket.name), bucket.uuid);
    }
    await batch.commit();
  }
  const remove = async (context, who) => (await manage('DELETE', `${context}?recursive`, { user: login(who) })).status;
  expect(await remove(domain, 'vera+vast')).toBe(409);
  expect(await deletes(domain, '!admin@')).toBe(true);
  expect([await remove(`${domain}/buckets/b`, 'vera+vast'), await remove(domain, 'vera+vast')]).toEqual([200, 200]);
});
