import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { fullPath } from '../../functions/api/route.ts';
import { ROUTES } from '../../functions/api/routes.ts';
import { clientOf } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { allow, asRoot, login, makeTenant, must, policy, putPolicy } from './fixtures.ts';

let skep, manage, acme;
beforeAll(async () => {
  skep = await startInProcess();
  manage = asRoot(skep);
  acme = await makeTenant(skep, 'acme', ['ann', 'bob']);
});
afterAll(() => skep.remove());

const names = async (path) => (await must(manage('GET', path))).json().map(({ name }) => name);

describe('contexts', () => {
  test('are listed in order, a page at a time, with or without a trailing slash', async () => {
    for (const name of ['p3', 'p1', 'P2']) await must(manage('PUT', `/tenants/${name}`));
    expect(await names('/tenants/?format=json&marker=acme&size=2')).toEqual(['p1', 'P2']);
    expect(await names('/tenants?marker=P2')).toEqual(['p3']);
    const [first] = (await manage('GET', '/tenants')).json();
    expect(Object.keys(first).sort()).toEqual(['contentMd5', 'etag', 'lastModified', 'name', 'owner', 'uuid']);
  });

  test('a second PUT merges metadata, and If-None-Match refuses it', async () => {
    const path = `${acme.domain}/buckets/kept`;
    await must(manage('PUT', path, { headers: { 'Policy-Versioning': 'enabled', 'X-A-Meta': '1', 'X-B-Meta': '2' } }));
    const again = await manage('PUT', path, { headers: { 'X-A-Meta': '3', 'X-B-Meta': '' } });
    expect([again.status, again.json().code]).toEqual([201, 'WriteSucceeded']);
    expect((await manage('GET', path)).json().metadata).toEqual({ 'policy-versioning': 'enabled', 'x-a-meta': '3' });
    expect((await manage('PUT', path, { headers: { 'If-None-Match': '*' } })).status).toBe(412);
  });

  test('a domain policy can grant PutDomain, and never CreateDomain', async () => {
    await putPolicy(skep, acme.domain, allow({ user: 'bob' }, ['PutDomain', 'CreateDomain']));
    const user = login('bob+acme');
    expect((await manage('PUT', acme.domain, { user })).status).toBe(201);
    expect((await manage('PUT', `${acme.tenant}/domains/new.test`, { user })).status).toBe(403);
    const grab = await manage('PUT', acme.domain, { user, headers: { 'X-Owner-Meta': 'bob' } });
    expect([grab.status, grab.json().message]).toEqual([403, expect.stringContaining('PutPolicy')]);
  });

  test('a UUID and a name give each other, but only under their own parent', async () => {
    const { uuid } = (await manage('GET', `${acme.domain}/uuid`)).json();
    expect((await manage('GET', `${acme.tenant}/domains/${uuid}/name`)).json()).toEqual({ name: 'acme.test' });
    expect((await manage('GET', `/tenants/_system/domains/${uuid}/name`)).status).toBe(404);
    const bucket = (await manage('GET', `${acme.bucket}/uuid`)).json().uuid;
    expect((await manage('GET', `${acme.domain}/buckets/${bucket}/name`)).json()).toEqual({ name: 'b' });
  });

  test('the system tenant holds the untenanted domains, and has nothing of its own', async () => {
    const system = '/tenants/_system';
    expect(await names(`${system}/domains`)).toEqual(['skep']);
    for (const [method, path, status] of [
      ['PUT', `${system}/etc/policy.json`, 400],
      ['PUT', `${system}/domains/_system/etc/policy.json`, 201],
      ['POST', `${system}/tokens`, 400],
      ['POST', `${system}/domains/_system/tokens`, 400],
      ['GET', `${system}/domains/_system/uuid`, 404],
      ['DELETE', system, 403],
    ]) {
      expect((await manage(method, path, method === 'PUT' ? { json: policy() } : {})).status, path).toBe(status);
    }
    expect((await manage('PUT', `${system}/domains/_system/buckets/b`)).status).toBe(400);
  });

  test('only an empty context goes without recursive', async () => {
    const { tenant, bucket } = await makeTenant(skep, 'doomed', ['ann']);
    expect((await manage('DELETE', tenant)).status).toBe(409);
    expect((await manage('DELETE', bucket)).json().code).toBe('DeleteSucceeded');
    expect((await manage('DELETE', `${tenant}?recursive`)).status).toBe(200);
    expect((await manage('GET', tenant)).status).toBe(404);
  });

  test.each([
    ['PUT', '/tenants/bad%20name', {}, 400, 'not a valid tenant name'],
    ['PUT', `/tenants/${'x'.repeat(3000)}`, {}, 400, 'over 253'],
    ['GET', `/tenants/${'x'.repeat(3000)}`, {}, 404, 'does not exist'],
    ['GET', '/tenants?size=lots', {}, 400, 'size'],
    ['PUT', '/tenants/t', { json: { owner: 'ann' } }, 400, 'takes no body'],
    ['PUT', '/tenants/t', { headers: { 'X-Owner-Meta': 'ann+nowhere' } }, 400, '+nowhere'],
    ['PUT', '/tenants/acme/domains/acme.test/buckets/v', { headers: { 'Policy-Versioning': 'on' } }, 400, 'Versioning'],
    ['PUT', '/tenants/none/domains/d', {}, 404, 'tenant "none"'],
    ['POST', '/tokens', { headers: { 'Sec-Fetch-Site': 'cross-site' } }, 403, 'another origin'],
    ['POST', '/tenants', {}, 405, 'only GET'],
    ['GET', '/nothing', {}, 404, 'no route'],
    ['GET', '/tenants', { user: 'admin:wrong' }, 401, 'password is wrong'],
  ])('%s %.40s is refused with its cause', async (method, path, options, status, cause) => {
    const reply = await manage(method, path, options);
    expect([reply.status, reply.json().message]).toEqual([status, expect.stringContaining(cause)]);
  });
});

describe('ports', () => {
  test('every port serves the management paths, and only the admin port the rest', async () => {
    for (const port of ['scsp', 's3', 'admin']) {
      const send = clientOf(skep.run[port], { user: login('admin@') });
      expect((await send('GET', '/_admin/manage/tenants')).status).toBe(200);
      expect((await send('GET', '/_admin/manage/../../api/storage/clusters')).status).toBe(
        port === 'admin' ? 200 : 404,
      );
    }
  });
});

describe('users', () => {
  test('added at the same time are all kept', async () => {
    const added = ['u1', 'u2', 'u3'];
    await Promise.all(
      added.map((name) => must(manage('PUT', `${acme.tenant}/users/${name}`, { json: { password: name } }))),
    );
    expect(await names(`${acme.tenant}/users`)).toEqual(expect.arrayContaining(['ann', ...added]));
  });

  test('learn who they are, and change their own password', async () => {
    await must(manage('PUT', `${acme.tenant}/users/cy`, { json: { password: 'old', groups: ['ops'] } }));
    await must(manage('PUT', '/whoami/password', { user: 'cy+acme:old', json: { password: 'new' } }));
    expect((await manage('GET', '/whoami', { user: 'cy+acme:old' })).status).toBe(401);
    expect((await manage('GET', `${acme.tenant}/whoami`, { user: 'cy:new' })).json()).toEqual({
      user: 'cy+acme',
      name: 'cy',
      groups: ['ops'],
      home: { tenant: 'acme' },
      administrator: false,
    });
    expect((await manage('GET', '/whoami')).json()).toMatchObject({ user: 'admin@', administrator: true });
  });

  test('can own a tenant that was made before them', async () => {
    await must(manage('PUT', '/tenants/early', { headers: { 'X-Owner-Meta': 'eve' } }));
    await must(manage('PUT', '/tenants/early/users/eve', { json: { password: 'x' } }));
    await must(manage('PUT', '/users/eve', { json: { password: 'y' } }));
    expect((await manage('GET', '/tenants/early', { user: 'eve:x' })).status).toBe(200);
    expect((await manage('GET', '/tenants/early', { user: 'eve@:y' })).status).toBe(403);
  });
});

test('the OpenAPI document has every route with its action, and no reference that leads nowhere', async () => {
  const reply = await must(manage('GET', '/openapi.json', { user: null }));
  const document = reply.json();
  for (const route of ROUTES) {
    const operation = document.paths[fullPath(route)][route.method.toLowerCase()];
    expect(operation).toMatchObject({ summary: route.summary, 'x-policy-action': route.action });
  }
  const explain = document.paths['/_admin/manage/explain'].post;
  expect(explain.requestBody.content['application/json'].schema.required).toEqual(['action']);
  for (const [, reference] of reply.text.matchAll(/"\$ref":"#\/([^"]*)"/g)) {
    expect(document).toHaveProperty(reference.split('/'));
  }
});
