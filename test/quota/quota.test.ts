import {
  CopyObjectCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  PutObjectCommand,
  S3Client,
} from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { DAY, SECOND } from '../../shared/clock.ts';
import { expectStatus, pathOf, startMetered, startUpload } from '../support/metered.ts';

let skep;
beforeAll(async () => {
  // Signatures carry the real time.
  skep = await startMetered({ start: new Date().toISOString() });
});
afterAll(() => skep.remove());

const setQuota = async (place, rest, status = 201, options = {}) =>
  expectStatus(await skep.manage('PUT', `${pathOf(place)}/quota/${rest}`, options), status);
const quotaOf = (place) => skep.get(`${pathOf(place)}/quota`);
const write = (place, size, headers) => skep.send('POST', place, { body: Buffer.alloc(size), headers });

test('S3 refuses what SCSP refuses, copies included', async () => {
  await skep.make('_system/skep/over-s3');
  const { token } = (await skep.manage('POST', '/tokens', { headers: { 'X-User-Secret-Key-Meta': 'secret' } })).json();
  const credentials = { accessKeyId: token, secretAccessKey: 'secret' };
  const s3 = new S3Client({
    endpoint: skep.run.s3,
    region: 'us-east-1',
    forcePathStyle: true,
    credentials,
    maxAttempts: 1,
  });
  const at = (Key) => ({ Bucket: 'over-s3', Key });
  const refused = (httpStatusCode) => ({ name: 'QuotaExceeded', $metadata: { httpStatusCode } });
  await setQuota('_system/skep/over-s3', 'storage/limit?limit=1000&state=nowrite');
  await s3.send(new PutObjectCommand({ ...at('a'), Body: Buffer.alloc(600) }));
  await expect(s3.send(new PutObjectCommand({ ...at('b'), Body: Buffer.alloc(600) }))).rejects.toMatchObject(
    refused(507),
  );
  await expect(s3.send(new CopyObjectCommand({ ...at('b'), CopySource: 'over-s3/a' }))).rejects.toMatchObject(
    refused(507),
  );
  await setQuota('_system/skep/over-s3', 'bandwidth/override?duration=1h&state=lock');
  await expect(s3.send(new GetObjectCommand(at('a')))).rejects.toMatchObject(refused(403));
  await expect(s3.send(new DeleteObjectCommand(at('a')))).rejects.toMatchObject(refused(403));
  s3.destroy();
});

test.each([
  ['notify', [200, 200, 201, 200]],
  ['nowrite', [200, 200, 507, 200]],
  ['read', [200, 200, 507, 507]],
  ['lock', [507, 507, 507, 507]],
])('past a limit with state=%s, a read, a listing, a write and a delete give %j', async (state, statuses) => {
  const bucket = `t/d/${state}`;
  await skep.make(bucket);
  await skep.write(`${bucket}/o`, 2000);
  await setQuota(bucket, `storage/limit?limit=1KB&state=${state}`);
  await skep.pass(SECOND);
  const exceededAt = new Date(skep.clock.now()).toISOString();
  expect((await quotaOf(bucket)).storage).toEqual({
    limit: 1024,
    use: 2000,
    state,
    statePastLimit: state,
    exceededAt,
    override: null,
  });
  const found = await skep.send('GET', 't/d', { query: `format=json&stype=named&context=d/${state}` });
  expect(found.json(), 'a search of the domain').toHaveLength(state === 'lock' ? 0 : 1);
  const answers = [
    await skep.send('GET', `${bucket}/o`),
    await skep.send('GET', bucket, { query: 'format=json' }),
    await write(`${bucket}/p`, 1),
    await skep.send('DELETE', `${bucket}/o`),
  ];
  expect(answers.map(({ status }) => status)).toEqual(statuses);
  await setQuota(bucket, 'storage/limit');
  expectStatus(await write(`${bucket}/p`, 5000), 201);
  expect((await quotaOf(bucket)).storage).toMatchObject({ limit: null, state: 'ok', exceededAt: null });
});

test.each([
  ['storage', 'one'],
  ['rawstorage', 'two/two.example.com'],
])(
  'a %s limit on %s refuses the write that would cross it, and ends when use falls, before any handler has run',
  async (metric, place) => {
    const [tenant] = place.split('/');
    const [a, b] = [`${tenant}/${tenant}.example.com/a`, `${tenant}/${tenant}.example.com/b`];
    for (const bucket of [a, b]) await skep.make(bucket);
    await setQuota(place, `${metric}/limit?limit=1000&state=nowrite`);
    await skep.write(`${a}/o`, 600);
    const refusal = expectStatus(await write(`${b}/o`, 401), 507);
    expect(refusal.text).toMatch(
      new RegExp(`${metric} quota of the \\w+ "${place.split('/').at(-1)}" .* 600 of 1000 bytes`),
    );
    expectStatus(await write(`${b}/o`, 401, { 'Transfer-Encoding': 'chunked' }), 507);
    expectStatus(await (await startUpload(skep, `${b}/parts`)).part(1, 401), 507);
    expectStatus(await skep.send('GET', `${b}/o`), 404);
    await skep.write(`${b}/o`, 400);
    expectStatus(await skep.send('APPEND', `${b}/o`, { body: 'x' }), 507);
    expectStatus(await skep.send('DELETE', `${a}/o`), 200);
    await skep.write(`${b}/p`, 600);
  },
);

test('writes that the meter already shows are not counted twice', async () => {
  await skep.make('t/d/twice');
  await setQuota('t/d/twice', 'storage/limit?limit=1000&state=lock');
  for (let index = 0; index < 10; index++) {
    await skep.write(`t/d/twice/${index}`, 100);
    await skep.pass(3 * SECOND);
  }
  expectStatus(await write('t/d/twice/more', 1), 507);
  expectStatus(await skep.send('GET', 't/d/twice/0'), 200);
});

test('a flood of writes through one node stops at the limit, with no overshoot', async () => {
  await skep.make('t/d/flood');
  await setQuota('t/d/flood', 'storage/limit?limit=50000&state=nowrite');
  let stored = 0;
  async function writer(_, id) {
    for (let index = 0; index < 6; index++) {
      const { status } = await write(
        `t/d/flood/${id}-${index}`,
        1000,
        id % 2 ? { 'Transfer-Encoding': 'chunked' } : {},
      );
      expect([201, 507]).toContain(status);
      if (status === 201) stored += 1000;
      if (id === 0) await skep.drain();
    }
  }
  await Promise.all(Array.from({ length: 32 }, writer));
  expect(stored).toBeLessThanOrEqual(50_000);
  // Writes under way may have been counted twice for a moment, but no room is lost for good.
  while ((await write(`t/d/flood/last-${stored}`, 1000)).status === 201) stored += 1000;
  await skep.settle();
  expect([stored, await skep.current('t/d/flood')]).toEqual([50_000, 50_000]);
});

test('writes that together just fit all get in, however they overlap with metering', async () => {
  await skep.make('t/d/tight');
  await setQuota('t/d/tight', 'storage/limit?limit=40000&state=lock');
  async function writer(_, id) {
    for (let index = 0; index < 5; index++) {
      await skep.write(`t/d/tight/${id}-${index}`, 1000);
      expectStatus(await skep.send('HEAD', `t/d/tight/${id}-0`), 200);
      if (id === 0) await skep.pass(SECOND);
    }
  }
  await Promise.all(Array.from({ length: 8 }, writer));
  expectStatus(await write('t/d/tight/more', 1), 507);
});

test('an override holds whatever the use, until its time', async () => {
  await skep.make('t/d/override');
  await setQuota('t/d/override', 'storage/limit?limit=10&state=nowrite');
  await setQuota('t/d/override', 'storage/override?duration=2d&state=ok');
  await skep.write('t/d/override/o', 100);
  await skep.pass(2 * DAY - SECOND);
  const deadline = new Date(skep.clock.now() + SECOND).toISOString();
  expect((await quotaOf('t/d/override')).storage).toMatchObject({
    use: 100,
    state: 'ok',
    override: { state: 'ok', deadline },
  });
  await skep.pass(SECOND);
  expectStatus(await write('t/d/override/o', 1), 507);
  await setQuota('t/d/override', 'storage/override?deadline=2100-01-01T00:00Z&state=lock');
  expect(expectStatus(await skep.send('GET', 't/d/override/o'), 507).text).toMatch(/"lock" until 2100-01-01/);
  await setQuota('t/d/override', 'storage/override');
  expectStatus(await skep.send('GET', 't/d/override/o'), 200);
});

test('bandwidth counts both ways, is refused with 403, and starts again on the 1st', async () => {
  skep.clock.set('2090-01-31T23:59:00Z');
  await skep.make('wide/wide.example.com/b');
  await setQuota('wide', 'bandwidth/limit?limit=1500&state=lock');
  await skep.write('wide/wide.example.com/b/o', 1000);
  await skep.pass(SECOND);
  expectStatus(await write('wide/wide.example.com/b/p', 501), 403);
  expectStatus(await skep.send('GET', 'wide/wide.example.com/b/o'), 200);
  await skep.pass(SECOND);
  expect(expectStatus(await skep.send('GET', 'wide/wide.example.com/b/o'), 403).text).toMatch(
    /bandwidth quota of the tenant "wide"/,
  );
  expect((await quotaOf('wide')).bandwidth.state).toBe('lock');
  await skep.pass(58 * SECOND);
  expect((await quotaOf('wide')).bandwidth).toMatchObject({ use: 0, state: 'ok' });
  expectStatus(await skep.send('GET', 'wide/wide.example.com/b/o'), 200);
});

test('only the level above sets a quota, and the level itself cannot stop it', async () => {
  const users = { admin: (await skep.get('/etc/idsys.json')).local.users.admin, olga: { password: 'olga-password' } };
  const idsys = await skep.get('/etc/idsys.json');
  expectStatus(
    await skep.manage('PUT', '/etc/idsys.json', { json: { ...idsys, local: { ...idsys.local, users } } }),
    201,
  );
  await skep.make('owned', { 'X-Owner-Meta': 'olga' });
  await skep.make('owned/owned.example.com');
  const olga = { user: 'olga:olga-password' };
  const Statement = [
    { Effect: 'Allow', Principal: { user: ['olga'] }, Action: '*', Resource: '*' },
    { Effect: 'Deny', Principal: { user: ['admin'] }, Action: 'PutQuota', Resource: '*' },
  ];
  expectStatus(await skep.manage('PUT', '/tenants/owned/etc/policy.json', { json: { Statement }, ...olga }), 201);
  await setQuota('owned', 'storage/limit?limit=1GB&state=lock');
  await setQuota('owned', 'storage/limit', 403, olga);
  await setQuota('owned', 'storage/override?duration=1d&state=ok', 403, olga);
  await setQuota('owned/owned.example.com', 'storage/limit?limit=1MB&state=read', 201, olga);
  for (const method of ['PUT', 'DELETE']) {
    const { status } = await skep.manage(method, '/tenants/owned/etc/quota%2Flimits', { json: {}, ...olga });
    expect(status).toBeGreaterThanOrEqual(400);
  }
  expect((await skep.manage('GET', '/tenants/owned/quota', olga)).json().storage.limit).toBe(1024 ** 3);
});

test.each([
  ['250GB', 250 * 1024 ** 3],
  ['1.5+tib', 1.5 * 1024 ** 4],
  ['2k', 2048],
  ['0', 0],
])('the limit %s is %i bytes', async (text, bytes) => {
  await skep.make('t/d/units');
  await setQuota('t/d/units', `rawstorage/limit?limit=${text}&state=Notify`);
  expect((await quotaOf('t/d/units')).rawstorage.limit).toBe(bytes);
});

test.each([
  ['storage/limit?limit=lots&state=lock', /argument limit .*"lots"/],
  ['storage/limit?limit=-1GB&state=lock', /argument limit /],
  ['storage/limit?limit=9000PB&state=lock', /argument limit /],
  ['storage/limit?limit=1GB', /argument state is missing/],
  ['storage/limit?state=lock', /argument limit is missing/],
  ['storage/limit?limit=1GB&state=ok', /argument state /],
  ['storage/limit?limt=1GB', /no argument "limt"/],
  ['objects/limit?limit=1&state=lock', /argument metric /],
  ['storage/override?state=ok', /duration and deadline/],
  ['storage/override?state=ok&duration=1d&deadline=2100-01-01', /duration and deadline/],
  ['storage/override?state=ok&duration=soon', /argument duration /],
  ['storage/override?state=ok&deadline=2001-01-01', /deadline is in the past/],
])('%s is refused by name, and changes nothing', async (rest, message) => {
  await skep.make('t/d/input');
  await setQuota('t/d/input', 'storage/limit?limit=7&state=read');
  expect((await setQuota('t/d/input', rest, 400)).json().message).toMatch(message);
  await setQuota('t/d/input', 'storage/limit', 400, { json: { limit: '1GB' } });
  expect((await quotaOf('t/d/input')).storage).toMatchObject({ limit: 7, override: null });
});
