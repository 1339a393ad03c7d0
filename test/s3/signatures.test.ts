import { createHmac } from 'node:crypto';
import { GetObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { createPresignedPost } from '@aws-sdk/s3-presigned-post';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { makeTenant } from '../access/fixtures.ts';
import { clientOf } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { keyPair, newBucket, outcome, rawClient, sdkFor, textOf, verdict } from '../support/s3.ts';

let skep;
let keys;
let s3;
let raw;
let plain;
let Bucket;

beforeAll(async () => {
  skep = await startInProcess();
  keys = await keyPair(skep);
  [s3, raw, plain] = [sdkFor(skep, keys), rawClient(skep, keys), clientOf(skep.run.s3)];
  Bucket = await newBucket(s3);
  await s3.putObject({ Bucket, Key: 'secret', Body: 'hidden' });
});
afterAll(() => skep.remove());

const presign = async (command, options) => (await getSignedUrl(s3, command, options)).slice(skep.run.s3.length);

describe('version 4', () => {
  it('names what is wrong with a signature', async () => {
    const get = async (given, now) =>
      verdict(await rawClient(skep, { ...keys, ...given }, now)('GET', `/${Bucket}/secret`));
    expect(await get({})).toBe('200');
    expect(await get({ secretAccessKey: 'other' })).toBe('403 SignatureDoesNotMatch');
    expect(await get({ accessKeyId: 'f'.repeat(32) })).toBe('403 InvalidAccessKeyId');
    expect(await get({}, () => Date.now() - 16 * 60_000)).toBe('403 RequestTimeTooSkewed');
    const withHeader = async (Authorization) =>
      verdict(await plain('GET', `/${Bucket}/secret`, { headers: { Authorization } }));
    expect(await withHeader('AWS4-HMAC-SHA256 Credential=a')).toBe('400 AuthorizationHeaderMalformed');
    expect(await withHeader('Basic YTpi')).toBe('400 InvalidArgument');
    expect((await plain('HEAD', '/')).status).toBe(403);
  });

  it('stops taking a key that is revoked, and never takes one as a cookie', async () => {
    const other = await keyPair(skep);
    const client = sdkFor(skep, other);
    expect(await outcome(client.headBucket({ Bucket }))).toBe('ok');
    expect(
      (await plain('GET', `/${Bucket}/secret`, { headers: { Cookie: `token=${other.accessKeyId}` } })).status,
    ).toBe(403);
    await skep.manage('DELETE', `/tokens/${other.accessKeyId}`);
    expect(await outcome(client.listObjectsV2({ Bucket }))).toBe('403 InvalidAccessKeyId');
  });

  it('keeps UTF-8 metadata', async () => {
    const value = Buffer.from('é €').toString('latin1');
    expect(verdict(await raw('PUT', `/${Bucket}/text`, { headers: { 'x-amz-meta-a': value } }))).toBe('200');
    expect((await raw('HEAD', `/${Bucket}/text`)).headers['x-amz-meta-a']).toBe(value);
  });

  it('lets a presigned URL do what was signed, and nothing else', async () => {
    const url = await presign(new PutObjectCommand({ Bucket, Key: 'up loaded', Metadata: { by: 'é' } }));
    const refused = [
      plain('GET', url),
      plain('PUT', url.replace('up%20loaded', 'secret')),
      plain('PUT', `${url}&x-amz-acl=public-read`),
      plain('PUT', url, { headers: { 'x-amz-copy-source': `${Bucket}/secret` } }),
    ];
    expect((await Promise.all(refused)).map(({ status }) => status)).toEqual([403, 403, 403, 403]);
    expect(verdict(await plain('PUT', url, { body: 'content', headers: { Lifepoint: '[] deletable=no' } }))).toBe(
      '200',
    );
    const read = await plain(
      'GET',
      await presign(new GetObjectCommand({ Bucket, Key: 'up loaded', ResponseContentType: 'text/html' })),
    );
    expect(read.text).toBe('content');
    expect(read.headers).toMatchObject({ 'content-type': 'text/html', 'x-amz-meta-by': 'Ã©' });
    expect(read.headers['content-security-policy']).toMatch(/^sandbox/);
    expect(await outcome(s3.deleteObject({ Bucket, Key: 'up loaded' }))).toBe('ok');
  });

  it('refuses metadata in a URL that no header could give back', async () => {
    const url = await presign(new PutObjectCommand({ Bucket, Key: 'odd', Metadata: { 'a b': 'c' } }));
    expect(verdict(await plain('PUT', url))).toBe('400 InvalidArgument');
  });

  it('holds an upload to the checksum that was presigned', async () => {
    const { ChecksumCRC32 } = await s3.putObject({ Bucket, Key: 'summed', Body: 'right' });
    const url = await presign(new PutObjectCommand({ Bucket, Key: 'summed', ChecksumCRC32 }));
    expect(verdict(await plain('PUT', url, { body: 'wrong' }))).toBe('400 BadDigest');
    expect(verdict(await plain('PUT', url, { body: 'right' }))).toBe('200');
  });

  it('refuses an expired URL in a way that a page can read', async () => {
    await s3.putBucketCors({
      Bucket,
      CORSConfiguration: { CORSRules: [{ AllowedMethods: ['GET'], AllowedOrigins: ['https://*.test'] }] },
    });
    const url = await presign(new GetObjectCommand({ Bucket, Key: 'secret' }), {
      expiresIn: 60,
      signingDate: new Date(Date.now() - 62_000),
    });
    const reply = await plain('GET', url, { headers: { Origin: 'https://a.test' } });
    expect([verdict(reply), reply.headers['access-control-allow-origin']]).toEqual([
      '403 AccessDenied',
      'https://a.test',
    ]);
    const asks = (Origin, method) =>
      plain('OPTIONS', url, { headers: { Origin, 'Access-Control-Request-Method': method } });
    const answers = await Promise.all([
      asks('https://a.test', 'GET'),
      asks('https://a.test', 'PUT'),
      asks('https://a.test.example', 'GET'),
    ]);
    expect(answers.map(({ status }) => status)).toEqual([200, 403, 403]);
  });
});

describe('version 2', () => {
  const sign = (text) => createHmac('sha1', keys.secretAccessKey).update(text).digest('base64');

  function send(method, path, amz = {}, body = '') {
    const date = new Date().toUTCString();
    const lines = Object.entries(amz).map(([name, value]) => `${name}:${value}\n`);
    const Authorization = `AWS ${keys.accessKeyId}:${sign(`${method}\n\n\n${date}\n${lines.join('')}${path}`)}`;
    return plain(method, path, { headers: { Date: date, Authorization, ...amz }, body });
  }

  it('serves a request that is signed in its header', async () => {
    expect(verdict(await send('PUT', `/${Bucket}/old`, { 'x-amz-meta-a': 'b' }, 'style'))).toBe('200');
    expect((await send('GET', `/${Bucket}/old`)).text).toBe('style');
    expect((await send('GET', `/${Bucket}?acl`)).text).toContain('FULL_CONTROL');
  });

  it.each(['AWS4-HMAC-SHA256-PAYLOAD', 'UNSIGNED-PAYLOAD-TRAILER'])('refuses a streaming body: %s', async (mode) => {
    const sent = await send(
      'PUT',
      `/${Bucket}/stream`,
      { 'x-amz-content-sha256': `STREAMING-${mode}` },
      '1\r\na\r\n0\r\n\r\n',
    );
    expect(verdict(sent)).toBe('400 InvalidRequest');
    expect((await send('HEAD', `/${Bucket}/stream`)).status).toBe(404);
  });

  it('lets no argument be added to a presigned URL that would change its operation', async () => {
    const Expires = Math.floor(Date.now() / 1000) + 600;
    const query = new URLSearchParams({
      AWSAccessKeyId: keys.accessKeyId,
      Expires,
      Signature: sign(`GET\n\n\n${Expires}\n/${Bucket}/secret`),
    });
    expect((await plain('GET', `/${Bucket}/secret?${query}`)).text).toBe('hidden');
    for (const added of [
      'acl',
      'ACL',
      'retention',
      'legal-hold',
      'attributes',
      'VERSIONID=null',
      'x-amz-acl=private',
    ]) {
      expect(verdict(await plain('GET', `/${Bucket}/secret?${query}&${added}`)), added).toBe(
        '403 SignatureDoesNotMatch',
      );
    }
  });
});

describe('forms', () => {
  async function post(changes, content = 'content') {
    const Conditions = [
      ['starts-with', '$key', 'in/'],
      ['content-length-range', 1, 10],
      ['starts-with', '$Content-Type', 'image/'],
    ];
    const { url, fields } = await createPresignedPost(s3, { Bucket, Key: `in/\${filename}`, Conditions });
    const body = new FormData();
    for (const [name, value] of Object.entries({ ...fields, 'Content-Type': 'image/png', ...changes }))
      body.append(name, value);
    body.append('file', new Blob([content]), 'é $&.png');
    const reply = await fetch(url, { method: 'POST', body });
    return verdict({ status: reply.status, text: await reply.text() });
  }

  it('stores the file of a form that keeps to its policy', async () => {
    expect(await post({})).toBe('204');
    expect(await textOf(s3, { Bucket, Key: 'in/é $&.png' })).toBe('content');
    expect((await s3.headObject({ Bucket, Key: 'in/é $&.png' })).ContentType).toBe('image/png');
  });

  it.each([
    ['2999-01-01T00:00:00+00:00', '204'],
    ['2999-01-01 00:00:00+00:00', '400 InvalidPolicyDocument'],
    ['2999-01-01T00:00:00 00:00', '400 InvalidPolicyDocument'],
  ])('answers a policy that expires at %s with %s', async (expiration, expected) => {
    const conditions = [{ bucket: Bucket }, { key: 'dated' }];
    const policy = Buffer.from(JSON.stringify({ expiration, conditions })).toString('base64');
    const signature = createHmac('sha1', keys.secretAccessKey).update(policy).digest('base64');
    const body = new FormData();
    for (const [name, value] of Object.entries({ key: 'dated', AWSAccessKeyId: keys.accessKeyId, policy, signature }))
      body.append(name, value);
    body.append('file', new Blob(['content']));
    const reply = await fetch(`${skep.run.s3}/${Bucket}`, { method: 'POST', body });
    expect(verdict({ status: reply.status, text: await reply.text() })).toBe(expected);
  });

  it.each([
    [{ key: 'secret' }, 'content', '403 AccessDenied'],
    [{ acl: 'public-read' }, 'content', '403 AccessDenied'],
    [{ 'Content-Type': 'image/png, text/html' }, 'content', '403 AccessDenied'],
    [
      { Policy: Buffer.from('{"expiration":"2999-01-01","conditions":[]}').toString('base64') },
      'content',
      '403 SignatureDoesNotMatch',
    ],
    [{ key: 'in/big' }, 'eleven byte', '400 EntityTooLarge'],
    [{ key: 'in/small' }, '', '400 EntityTooSmall'],
    [{ 'x-ignore-a': 'a'.repeat(70_000) }, 'content', '400 MaxPostPreDataLengthExceededError'],
  ])('refuses one that does not (%#)', async (changes, content, expected) => {
    expect(await post(changes, content)).toBe(expected);
    expect(
      (await s3.listObjectsV2({ Bucket, Prefix: 'in/', StartAfter: 'in/a' })).Contents?.filter(
        ({ Key }) => !Key.endsWith('.png'),
      ) ?? [],
    ).toEqual([]);
  });
});

describe('domains', () => {
  it("takes the Host's domain, then the key's, then the default", async () => {
    const acme = await makeTenant(skep, 'acme', ['owner']);
    await acme.scsp('POST', '/b/k', { body: 'of acme' });
    await acme.scsp('POST', '/a.b', { headers: { 'Content-Type': 'application/castorcontext' } });
    await acme.scsp('POST', '/a.b/k', { body: 'dotted' });
    const ofDomain = rawClient(skep, await keyPair(skep, { owner: 'owner+acme', under: acme.domain }));
    const ofCluster = rawClient(skep, await keyPair(skep, { owner: 'owner+acme' }));
    const at = (host) => ({ headers: { host } });
    expect((await ofDomain('GET', '/b/k')).text).toBe('of acme');
    expect((await ofDomain('GET', '/k', at('b.localhost:8090'))).text).toBe('of acme');
    expect((await ofDomain('GET', '/b/k', at('gateway.example'))).text).toBe('of acme');
    expect((await ofCluster('GET', '/b/k', at('ACME.test:8090'))).text).toBe('of acme');
    expect((await ofCluster('GET', '/k', at('b.acme.test'))).text).toBe('of acme');
    expect((await ofCluster('GET', '/k', at('a.b.acme.test'))).text).toBe('dotted');
    expect(verdict(await ofCluster('GET', '/b/k'))).toBe('404 NoSuchBucket');
    expect(verdict(await ofDomain('GET', '/', at('skep')))).toBe('403 AccessDenied');
  });
});
