import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { cpSync, createReadStream, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { GetObjectCommand, PutObjectCommand, paginateListObjectsV2 } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { OFFLINE_AWS } from '../support/offline-aws.ts';
import { lacks } from '../support/prerequisites.ts';
import { bytesOf, keyPair, md5, newBucket, sdkFor, textOf } from '../support/s3.ts';
import { eventually, startSkep, temporaryFolder } from '../support/skep.ts';

const LARGE = randomBytes(11 * 2 ** 20 + 1);
const folder = temporaryFolder();

let skep;
let keys;
let s3;

beforeAll(async () => {
  skep = await startSkep();
  keys = await keyPair(skep);
  s3 = sdkFor(skep, keys);
  writeFileSync(join(folder, 'large'), LARGE);
});
afterAll(async () => {
  await skep.remove();
  rmSync(folder, { recursive: true });
});

describe('the AWS SDK for JavaScript, on its defaults', () => {
  it('streams a file up and down', async () => {
    const at = { Bucket: await newBucket(s3), Key: 'stream' };
    expect((await s3.putObject({ ...at, Body: createReadStream(join(folder, 'large')) })).ETag).toBe(`"${md5(LARGE)}"`);
    expect(md5(await bytesOf(s3, at))).toBe(md5(LARGE));
  });

  it('uploads a stream of unknown length with lib-storage', async () => {
    const at = { Bucket: await newBucket(s3), Key: 'a folder/ünknown' };
    const done = await new Upload({ client: s3, params: { ...at, Body: Readable.from([LARGE]) } }).done();
    expect(done.ETag).toMatch(/-3"$/);
    expect(md5(await bytesOf(s3, at))).toBe(md5(LARGE));
  });

  it('presigns URLs that fetch can use', async () => {
    const at = { Bucket: await newBucket(s3), Key: "it's (a) *key*+100%" };
    expect(
      (await fetch(await getSignedUrl(s3, new PutObjectCommand(at)), { method: 'PUT', body: 'sent' })).status,
    ).toBe(200);
    expect(await (await fetch(await getSignedUrl(s3, new GetObjectCommand(at)))).text()).toBe('sent');
    const pages = [];
    await s3.putObject({ ...at, Key: 'z', Body: 'z' });
    for await (const { Contents } of paginateListObjectsV2({ client: s3, pageSize: 1 }, at))
      pages.push(Contents.map(({ Key }) => Key));
    expect(pages).toEqual([[at.Key], ['z']]);
  });
});

describe.skipIf(lacks('rclone', 'rclone'))('rclone', () => {
  const rclone = (...args) =>
    promisify(execFile)('rclone', args, {
      env: {
        PATH: process.env.PATH,
        HOME: folder,
        ...OFFLINE_AWS,
        RCLONE_CONFIG_SKEP_TYPE: 's3',
        RCLONE_CONFIG_SKEP_PROVIDER: 'Other',
        RCLONE_CONFIG_SKEP_ENDPOINT: skep.run.s3,
        RCLONE_CONFIG_SKEP_ACCESS_KEY_ID: keys.accessKeyId,
        RCLONE_CONFIG_SKEP_SECRET_ACCESS_KEY: keys.secretAccessKey,
      },
    });

  it('syncs a tree, checks it, and follows its changes', async () => {
    const tree = join(folder, 'tree');
    cpSync('node_modules/commander/', tree, { recursive: true });
    for (const name of ['a b', 'a+b', '100%', 'é &<>']) writeFileSync(join(tree, name), name);
    writeFileSync(join(tree, 'empty'), '');
    writeFileSync(join(tree, 'large'), LARGE);
    await rclone('sync', tree, 'skep:tree', '--s3-upload-cutoff', '10M');
    expect((await rclone('check', tree, 'skep:tree')).stderr).toContain(' 0 differences found');
    rmSync(join(tree, 'lib'), { recursive: true });
    writeFileSync(join(tree, 'a b'), 'a c');
    await expect(rclone('check', tree, 'skep:tree')).rejects.toThrow(/differences found/);
    await rclone('sync', tree, 'skep:tree');
    expect((await rclone('check', '--download', tree, 'skep:tree')).stderr).toContain(' 0 differences found');
    await rclone('purge', 'skep:tree');
    expect((await skep.scsp('HEAD', '/tree')).status).toBe(404);
  });
});

describe('an object written by one protocol', () => {
  it('has the same bytes, metadata and versions by the other', async () => {
    const at = { Bucket: await newBucket(s3), Key: 'a/b c' };
    const path = `/${at.Bucket}/a/b%20c`;
    const first = await s3.putObject({ ...at, Body: 'before versions' });
    await s3.putBucketVersioning({ ...at, VersioningConfiguration: { Status: 'Enabled' } });
    expect((await skep.scsp('HEAD', `/${at.Bucket}`)).headers['policy-versioning']).toBe('enabled');
    const byS3 = await s3.putObject({
      ...at,
      Body: 'by S3',
      ContentType: 'text/csv',
      CacheControl: 'no-store',
      Metadata: { colour: 'red' },
    });
    const read = await skep.scsp('GET', path);
    expect(read.text).toBe('by S3');
    expect(read.headers).toMatchObject({
      etag: `"${byS3.VersionId}"`,
      'content-type': 'text/csv',
      'cache-control': 'no-store',
      'x-amz-meta-colour': 'red',
    });

    const byScsp = await skep.scsp('POST', path, {
      body: 'by SCSP',
      headers: { 'content-type': 'text/plain', 'X-Amz-Meta-Colour': 'blue' },
    });
    const VersionId = JSON.parse(byScsp.headers.etag);
    expect(await s3.headObject(at)).toMatchObject({
      VersionId,
      ETag: `"${md5('by SCSP')}"`,
      ContentType: 'text/plain',
      Metadata: { colour: 'blue' },
    });
    await skep.scsp('DELETE', path);
    const { Versions, DeleteMarkers } = await s3.listObjectVersions(at);
    expect([first.VersionId, DeleteMarkers.length]).toEqual([undefined, 1]);
    expect(Versions.map((version) => version.VersionId)).toEqual([VersionId, byS3.VersionId, 'null']);
    expect(await textOf(s3, { ...at, VersionId })).toBe('by SCSP');
    expect((await skep.scsp('GET', `${path}?version=${byS3.VersionId}`)).text).toBe('by S3');
  });

  it('is metered and audited the same way', async () => {
    const [ofS3, ofScsp] = [await newBucket(s3), await newBucket(s3)];
    const body = randomBytes(5000);
    await s3.putObject({ Bucket: ofS3, Key: 'k', Body: body });
    await bytesOf(s3, { Bucket: ofS3, Key: 'k' });
    await skep.scsp('POST', `/${ofScsp}/k`, { body });
    await skep.scsp('GET', `/${ofScsp}/k`);
    const range = `from=${new Date(Date.now() - 3_600_000).toISOString()}&to=${new Date(Date.now() + 3_600_000).toISOString()}`;
    for (const bucket of [ofS3, ofScsp]) {
      const figure = async (metric, rest) =>
        (
          await skep.manage('GET', `/tenants/_system/domains/skep/buckets/${bucket}/meter/usage/${metric}${rest}`)
        ).json()[0]?.[metric];
      await eventually(async () => {
        expect([
          await figure('bytesSize', '/current'),
          await figure('bytesIn', `?${range}`),
          await figure('bytesOut', `?${range}`),
        ]).toEqual([5000, 5000, 5000]);
        const lines = readFileSync(join(skep.data, 'audit.log'), 'utf8')
          .split('\n')
          .map((line) => line.split(' '));
        const ofObject = lines.filter((fields) => fields[17] === bucket && fields[18] === 'k');
        expect(
          ofObject.map((fields) => [fields[9], fields[12], fields[13], fields[16], fields[21].replace('s3:', '')]),
        ).toEqual([
          ['admin', '5000', '0', 'skep', 'PutObject'],
          ['admin', '0', '5000', 'skep', 'GetObject'],
        ]);
      }, 20);
    }
  });
});
