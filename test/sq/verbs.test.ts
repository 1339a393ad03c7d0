import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { CreateBucketCommand, PutBucketVersioningCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { runNode } from '../support/programs.ts';
import { eventually, PASSWORD, startSkep, temporaryFolder } from '../support/skep.ts';

// SQ_PEER=ENDPOINT,KEY,SECRET runs these against another server, which must be empty.
const peer = process.env.SQ_PEER?.split(',');
const folder = temporaryFolder();
let skep, env, s3;

beforeAll(async () => {
  skep = peer ? undefined : await startSkep();
  const made = await skep?.manage('POST', '/tokens', { headers: { 'X-User-Secret-Key-Meta': 'a-secret-key' } });
  const [endpoint, accessKeyId, secretAccessKey] = peer ?? [skep.run.s3, made.json().token, 'a-secret-key'];
  env = {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
    AWS_REGION: undefined,
  };
  s3 = new S3Client({ endpoint, forcePathStyle: true, credentials: { accessKeyId, secretAccessKey } });
  for (const Bucket of ['media', 'films', 'odd', 'kept']) await s3.send(new CreateBucketCommand({ Bucket }));
  for (const Key of ['a.mp4', 'b.txt', 'clips/c d+e.mp4'])
    await s3.send(new PutObjectCommand({ Bucket: 'media', Key, Body: `<${Key}>` }));
});
afterAll(async () => {
  await skep?.remove();
  rmSync(folder, { recursive: true });
});

const attempt = (args, input) => runNode([resolve('dist/sq.js'), ...args], { env, input });
async function sq(...args) {
  const { code, stdout, stderr } = await attempt(args);
  expect([code, stderr]).toEqual([0, '']);
  return stdout.trimEnd().split('\n');
}
const items = async (clause) => (await sq('--json', clause)).map((line) => JSON.parse(line));

test.each([
  ['ls', ['films', 'kept', 'media', 'odd']],
  ['ls:media # a comment', ['media/a.mp4', 'media/b.txt', 'media/clips/c d+e.mp4']],
  ['ls:media:b.txt', ['media/b.txt']],
  ['ls:bucket=media:key=b.txt', ['media/b.txt']],
  ['get:media:b.txt', ['<b.txt>']],
  ['ls:media | head | gr:!:mp4', ['media/b.txt']],
  ['ls | gr:^m | ls | all | get', ['<a.mp4><b.txt><clips/c d+e.mp4>']],
  ['ls:media | stat:gr:^b.txt$ | stat:gr:!:txt:films | count:all', ['count: 1', 'films: 2', 'all: 3']],
  ['ls:media | gr:.*\\.mp4$ | cp:films | get', ['<a.mp4><clips/c d+e.mp4>']],
])('%s', async (clause, lines) => expect(await sq(clause)).toEqual(lines));

test('generators make buckets of objects, and listing pages past a thousand', async () => {
  expect(await sq('bkt:2:b | obj:3:o | put:size=1KB | count')).toEqual(['count: 6']);
  expect(await items('ls:b-2')).toMatchObject([1, 2, 3].map((n) => ({ key: `o-${n}`, size: 1024 })));
  expect(await sq('bkt:1 | obj:1 | put')).toEqual([expect.stringMatching(/^[\w-]{36}\/[\w-]{36}$/)]);
  await sq('obj:1233 | put:b-1:size=0 | count');
  expect(await sq('ls:b-1 | count')).toEqual(['count: 1236']);
});

test('put takes a file or made-up content, and mpu sends parts', async () => {
  writeFileSync(join(folder, 'note.txt'), 'from a file');
  expect(await sq(`put:odd:file=${folder}/note.txt | get`)).toEqual(['from a file']);
  expect(await items('put:odd:r:content=rand:size=100KB | head')).toMatchObject([{ size: 102_400 }]);
  expect(await items('mpu:odd:m:parts=2:content=zero | head')).toMatchObject([
    { size: 10 * 2 ** 20, etag: expect.stringMatching(/-2"$/) },
  ]);
});

test('lv lists versions, and get reads the one that it is handed', async () => {
  await s3.send(new PutBucketVersioningCommand({ Bucket: 'kept', VersioningConfiguration: { Status: 'Enabled' } }));
  for (const Body of ['one', 'two']) await s3.send(new PutObjectCommand({ Bucket: 'kept', Key: 'k', Body }));
  expect(await sq('lv:kept:k | get')).toEqual(['twoone']);
  const listed = await attempt(['lv:kept']);
  expect((await attempt(['get'], listed.stdout)).stdout).toBe('twoone');
  expect(await items(`head:kept:k:${(await items('lv:kept'))[1].versionId}`)).toMatchObject([{ size: 3 }]);
});

test('a failed item is reported, the rest go on, and only bkt makes a bucket', async () => {
  const headed = await attempt(['head'], 'media/none\r\nmedia/b.txt\r\n');
  expect(headed).toEqual({ code: 1, stdout: 'media/b.txt\n', stderr: 'sq: media/none: 404 NotFound\n' });
  expect(await attempt(['put:absent:k'])).toMatchObject({ code: 1, stderr: expect.stringContaining('NoSuchBucket') });
  expect(await attempt(['put:odd:k | cuont'])).toMatchObject({ code: 2, stdout: '' });
});

test('get --out writes nothing outside its folder', async () => {
  const [out, outside] = [join(folder, 'out'), join(folder, 'outside')];
  for (const path of [join(out, 'media'), outside]) mkdirSync(path, { recursive: true });
  symlinkSync(outside, join(out, 'media/clips'));
  const { code, stderr } = await attempt(
    ['--out', out, 'get'],
    'media/../../escape\nmedia/clips/c d+e.mp4\nmedia/a.mp4\n',
  );
  expect([code, stderr]).toEqual([1, expect.stringMatching(/does not map to a path.*\n.*not a folder/)]);
  expect([readdirSync(outside), existsSync(join(folder, 'escape'))]).toEqual([[], false]);
  expect(readFileSync(join(out, 'media/a.mp4'), 'utf8')).toBe('<a.mp4>');
});

test('get --out does not pass off an object as a folder', async () => {
  await s3.send(new PutObjectCommand({ Bucket: 'odd', Key: 'full/', Body: 'content' }));
  const { code, stderr } = await attempt(['--out', join(folder, 'slashed'), 'get:odd:full/']);
  expect([code, stderr]).toEqual([1, expect.stringContaining('ends with a slash')]);
});

test.skipIf(peer)('lr and rstat follow a replication feed', async () => {
  expect(await sq('lr:media | count')).toEqual(['count: 0']);
  const other = await startSkep({ args: ['--name', 'west'] });
  await skep.manage('PUT', '/tenants/t');
  const target = { url: other.run.scsp, user: 'admin', password: PASSWORD };
  await skep.admin('POST', '/api/storage/replicationfeeds', { json: { name: 'west', target, paused: true } });
  expect(await sq('ls:media | rstat:PENDING | count')).toEqual(['count: 3']);
  await skep.admin('POST', '/api/storage/replicationfeeds/1/resume');
  await eventually(async () => expect(await sq('lr:media | rstat:SUCCESS | count')).toEqual(['count: 3']));
  await other.remove();
});
