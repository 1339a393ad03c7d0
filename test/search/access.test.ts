import { afterAll, beforeAll, expect, test } from 'vitest';
import { startInProcess } from '../support/in-process.ts';
import { PASSWORD } from '../support/skep.ts';

const ROOT_ADMIN = { user: `admin@:${PASSWORD}` };
const ALICE = { user: 'alice+acme:open sesame' };
let skep;

async function manage(method, path, json) {
  const response = await skep.manage(method, path, { ...ROOT_ADMIN, json });
  expect(response.status, `${path}: ${response.text}`).toBeLessThan(300);
}

const allow = (path, Action, more = {}) =>
  manage('PUT', `${path}/etc/policy.json`, {
    Statement: [{ Effect: 'Allow', Principal: { user: ['alice'] }, Action, Resource: '*', ...more }],
  });

const asAlice = (bucket, query) => skep.scsp('GET', `/${bucket}?format=json&domain=a.example&${query}`, ALICE);
const names = async (bucket, query) => (await asAlice(bucket, query)).json().map(({ name }) => name);

beforeAll(async () => {
  skep = await startInProcess();
  const domain = '/tenants/acme/domains/a.example';
  for (const path of ['/tenants/acme', domain, '/tenants/other', '/tenants/other/domains/o.example']) {
    await manage('PUT', path);
  }
  await manage('PUT', '/tenants/acme/etc/idsys.json', { local: { users: { alice: { password: 'open sesame' } } } });
  for (const bucket of ['open', 'closed', 'homes']) {
    await manage('PUT', `${domain}/buckets/${bucket}`);
    for (const folder of ['alice', 'bob']) {
      const options = { ...ROOT_ADMIN, body: 'x', headers: { 'X-Color-Meta': 'red' } };
      await skep.scsp('POST', `/${bucket}/${folder}/${bucket}?domain=a.example`, options);
    }
  }
  await allow('/tenants/acme', 'ListDomains');
  await allow(domain, 'ListDomain');
  await allow(`${domain}/buckets/open`, 'ListBucket');
  await allow(`${domain}/buckets/homes`, 'ListBucket', { Condition: { StringLike: { prefix: 'alice/*' } } });
});
afterAll(() => skep.remove());

test('a search of a domain finds, counts and measures only what the caller may list', async () => {
  expect((await asAlice('closed', '')).status).toBe(401);
  for (const query of ['x-color-meta=red', 'versions', 'stype=named&sort=size']) {
    expect(await names('', query)).toEqual(['alice/open', 'bob/open']);
  }
  expect(await names('', 'context=a.example/closed')).toEqual([]);
  const { headers } = await asAlice('', 'stype=named&size=0&du');
  expect([headers['castor-object-count'], headers['castor-bytes-used']]).toEqual(['2', '2']);
});

test('no filter widens a listing that a policy holds to a prefix', async () => {
  expect((await asAlice('homes', 'name=alice/*')).status).toBe(401);
  expect(await names('homes', 'prefix=alice/&or&name=bob/*&x-color-meta=red')).toEqual(['alice/homes']);
  expect(await names('homes', 'prefix=alice/&name=bob/homes')).toEqual([]);
  expect(await names('homes', 'prefix=alice/&name=bob/homes&versions&delimiter=m')).toEqual([]);
  expect(await names('', 'prefix=alice/&stype=named')).toEqual(['alice/homes', 'alice/open']);
});

test("the list of domains leaves out other tenants'", async () => {
  expect(await names('', 'domains')).toEqual(['a.example']);
  expect((await skep.scsp('GET', '/?format=json&domains', { user: null })).status).toBe(401);
});
