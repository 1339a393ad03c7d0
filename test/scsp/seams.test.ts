import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { CONTEXT } from '../support/http.ts';
import { keyPair, newBucket, outcome, rawClient, sdkFor } from '../support/s3.ts';
import { eventually } from '../support/skep.ts';
import { etagOf, sharedSkep } from './support.ts';

const skep = sharedSkep();
const VERSIONED = { 'Policy-Versioning': 'enabled' };
const bytes = (size) => 'x'.repeat(size);
let s3;
beforeAll(async () => {
  s3 = sdkFor(skep, await keyPair(skep));
});

async function limit(bucket, rest = 'limit?limit=1000&state=nowrite') {
  const set = await skep.manage('PUT', `/tenants/_system/domains/skep/buckets${bucket}/quota/storage/${rest}`);
  expect(set.status, set.text).toBe(201);
  return bucket;
}

test('a storage quota refuses each way of writing that would cross it', async () => {
  const bucket = await limit(await skep.bucket());
  await skep.write(`${bucket}/a`, bytes(600));
  const upload = await skep.startUpload(`${bucket}/b`);
  for (const [method, path] of [
    ['POST', `${bucket}/b`],
    ['APPEND', `${bucket}/a`],
    ['POST', `${upload.url}&partnumber=1`],
  ]) {
    await skep.must(507, method, path, { body: bytes(401) });
    await skep.must(507, method, path, { body: bytes(401), headers: { 'Transfer-Encoding': 'chunked' } });
  }
  await skep.must(201, 'COPY', `${bucket}/a?newname=c`);
  await skep.must(201, 'APPEND', `${bucket}/c`, { body: bytes(400) });
  expect(await skep.names(bucket)).toEqual(['c']);
  expect(await skep.text(`${bucket}/c`)).toHaveLength(1000);
});

test('content that an update carries into another version counts again', async () => {
  const bucket = await limit(await skep.bucket(VERSIONED));
  const path = `${bucket}/a`;
  await skep.write(path, bytes(600));
  await skep.must(507, 'APPEND', path, { body: 'x' });
  await skep.must(507, 'COPY', path);
  const upload = await skep.startUpload(path, { method: 'APPEND' });
  expect((await upload.complete([await upload.part(1, 'x')])).status).toBe(507);
  const old = etagOf(await skep.must(201, 'APPEND', `${path}?suspendversioning`, { body: 'x' }));

  await skep.must(201, 'COPY', bucket, { headers: { 'Policy-Versioning': 'suspended' } });
  await skep.must(507, 'COPY', path);
  await skep.write(path, 'small');
  await skep.must(507, 'COPY', `${path}?version=${old}`);
  await skep.must(201, 'COPY', path);
});

test('a locked version stays and counts, even under suspendversioning', async () => {
  const Bucket = await newBucket(s3, { ObjectLockEnabledForBucket: true });
  await limit(`/${Bucket}`);
  await s3.putObject({ Bucket, Key: 'a', Body: bytes(600), ObjectLockLegalHoldStatus: 'ON' });
  await skep.must(507, 'COPY', `/${Bucket}/a?suspendversioning`);
  await skep.must(507, 'APPEND', `/${Bucket}/a?suspendversioning`, { body: 'x' });
});

test.each([
  ['nowrite', 200, 200],
  ['read', 200, 507],
  ['lock', 507, 507],
])('the quota state %s answers reads with %i and deletes with %i', async (state, read, removal) => {
  const bucket = await skep.bucket();
  await skep.write(`${bucket}/a`, 'x');
  await limit(bucket, `override?duration=1h&state=${state}`);
  await skep.must(507, 'POST', `${bucket}/b`);
  await skep.must(read, 'GET', `${bucket}/a`);
  await skep.must(read, 'GET', `${bucket}?format=json`);
  await skep.must(removal, 'DELETE', `${bucket}/a`);
  await skep.must(removal, 'DELETE', `${bucket}?recursive`);
});

test('the audit log gives the time spent on quotas, where there are any', async () => {
  const [limited, free] = [await newBucket(s3), await newBucket(s3)];
  await limit(`/${limited}`);
  for (const Bucket of [limited, free]) {
    await skep.write(`/${Bucket}/timed`, 'x');
    await s3.putObject({ Bucket, Key: 'timed', Body: 'x' });
  }
  await eventually(() => {
    const lines = readFileSync(join(skep.folder, 'audit.log'), 'utf8').split('\n');
    const tagged = lines.filter((line) => line.includes(' timed ')).map((line) => /,quota:\d+/.test(line));
    expect(tagged).toEqual([true, true, false, false]);
  }, 10);
});

test.each([
  [{ method: 'APPEND' }, '400 InvalidRequest'],
  [{ method: 'PUT', query: '&newname=b' }, '400 InvalidRequest'],
  [{ headers: { 'If-Match': '*' } }, '400 InvalidRequest'],
  [{}, 'ok'],
])('an S3 completion of the SCSP upload %j is %s', async (start, expected) => {
  const Bucket = await newBucket(s3);
  await skep.write(`/${Bucket}/a`, 'kept');
  const upload = { Bucket, Key: 'a', UploadId: (await skep.startUpload(`/${Bucket}/a`, start)).id };
  const { ETag } = await s3.uploadPart({ ...upload, PartNumber: 1, Body: 'new' });
  const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
  expect(await outcome(s3.completeMultipartUpload({ ...upload, MultipartUpload }))).toBe(expected);
  expect(await skep.text(`/${Bucket}/a`)).toBe(expected === 'ok' ? 'new' : 'kept');
});

test('a domain under a name of s3.hosts does not take the requests for a bucket', async () => {
  const Bucket = await newBucket(s3);
  await s3.putObject({ Bucket, Key: 'a', Body: 'mine' });
  const send = rawClient(skep, await keyPair(skep));
  await skep.withSettings({ 's3.hosts': [['s3.example'], ['localhost']] }, async () => {
    for (const domain of [`${Bucket}.s3.example`, 's3.example']) await skep.write(`/?domain=${domain}`, '', CONTEXT);
    expect((await send('GET', '/a', { headers: { host: `${Bucket}.s3.example` } })).text).toBe('mine');
    expect((await send('GET', `/${Bucket}/a`, { headers: { host: 's3.example' } })).text).toBe('mine');
  });
});

test('a domain under localhost is reached by its name, unless the default domain has a bucket of that name', async () => {
  const Bucket = await newBucket(s3);
  await s3.putObject({ Bucket, Key: 'a', Body: 'mine' });
  const send = rawClient(skep, await keyPair(skep));
  for (const name of [Bucket, 'trial']) await skep.write(`/?domain=${name}.localhost`, '', CONTEXT);
  await skep.write('/b?domain=trial.localhost', '', CONTEXT);
  await skep.write('/b/a?domain=trial.localhost', 'tried');
  const read = async (host, path) => (await send('GET', path, { headers: { host } })).text;
  expect(await read(`${Bucket}.localhost`, '/a')).toBe('mine');
  expect([await read('trial.localhost', '/b/a'), await read('b.trial.localhost', '/a')]).toEqual(['tried', 'tried']);
});
