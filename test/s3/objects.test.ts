import { createHash, randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { startInProcess } from '../support/in-process.ts';
import {
  bytesOf,
  keyPair,
  md5,
  newBucket,
  outcome,
  rawClient,
  sdkFor,
  sha256,
  textOf,
  verdict,
} from '../support/s3.ts';

let skep;
let s3;
let raw;
let Bucket;

beforeAll(async () => {
  skep = await startInProcess();
  const keys = await keyPair(skep);
  [s3, raw] = [sdkFor(skep, keys), rawClient(skep, keys)];
  Bucket = await newBucket(s3);
});
afterAll(() => skep.remove());

const keysIn = async (params) => ((await s3.listObjectsV2(params)).Contents ?? []).map(({ Key }) => Key);
const exists = async (Key) => (await outcome(s3.headObject({ Bucket, Key }))) === 'ok';

describe('keys', () => {
  it('keeps apart keys that a file system would take for one', async () => {
    const bucket = await newBucket(s3);
    const keys = ['.', 'a/../b', 'a//b', 'a/b', 'x', 'x/'];
    for (const key of keys) expect((await raw('PUT', `/${bucket}/${key}`, { body: `is ${key}` })).status).toBe(200);
    for (const key of keys) expect((await raw('GET', `/${bucket}/${key}`)).text).toBe(`is ${key}`);
    expect(await keysIn({ Bucket: bucket })).toEqual(keys);
  });

  it('takes 1,024 bytes in a versioned bucket, and no more', async () => {
    const bucket = await newBucket(s3);
    await s3.putBucketVersioning({ Bucket: bucket, VersioningConfiguration: { Status: 'Enabled' } });
    const put = (Key) => outcome(s3.putObject({ Bucket: bucket, Key, Body: 'x' }));
    const keys = ['k'.repeat(1024), 'k'.repeat(1024), 'k'.repeat(1025), '€'.repeat(342)];
    expect(await Promise.all(keys.map(put))).toEqual(['ok', 'ok', '400 KeyTooLongError', '400 KeyTooLongError']);
    expect((await s3.listObjectVersions({ Bucket: bucket, Prefix: keys[0] })).Versions).toHaveLength(2);
  });

  it.each([
    'GET ',
    'DELETE ',
    'GET ?tagging',
    'GET ?acl',
    'POST ?uploads',
    `GET ?uploadId=${'a'.repeat(98)}`,
    `DELETE ?uploadId=${'a'.repeat(98)}`,
  ])('refuses an overlong key on %s', async (request) => {
    const [method, query] = request.split(' ');
    expect(verdict(await raw(method, `/${Bucket}/${'k'.repeat(3000)}${query}`))).toBe('400 KeyTooLongError');
  });

  it('lists by UTF-8 bytes, and encodes keys and folders so that they decode to themselves', async () => {
    const bucket = await newBucket(s3);
    const keys = ['100%', '100%/x', 'a b', 'a b/x', 'a+b', 'a+b/x', 'c\u0001<&>', '\uff5e', '\u{1f600}'];
    await Promise.all(keys.map((Key) => s3.putObject({ Bucket: bucket, Key, Body: 'x' })));
    const page = await s3.listObjectsV2({ Bucket: bucket, Delimiter: '/', EncodingType: 'url' });
    const decode = (text) => decodeURIComponent(text.replaceAll('+', ' '));
    expect(page.Contents.map(({ Key }) => decode(Key))).toEqual(keys.filter((key) => !key.includes('/')));
    expect(page.CommonPrefixes.map(({ Prefix }) => decode(Prefix))).toEqual(['100%/', 'a b/', 'a+b/']);
  });

  it('deletes exactly the keys that a list names', async () => {
    const bucket = await newBucket(s3);
    const [gone, kept] = [
      [' a ', '007', 'true', 'l\r\nf', '&amp;'],
      ['&', '7', 'a', 'l\nf'],
    ];
    await Promise.all([...gone, ...kept].map((Key) => s3.putObject({ Bucket: bucket, Key, Body: 'x' })));
    await s3.deleteObjects({ Bucket: bucket, Delete: { Objects: gone.map((Key) => ({ Key })) } });
    expect(await keysIn({ Bucket: bucket })).toEqual(kept);
  });

  it('pages through versions that are deleted as they are listed', async () => {
    const bucket = await newBucket(s3);
    for (const Key of ['a', 'b']) await s3.putObject({ Bucket: bucket, Key, Body: 'null' });
    await s3.putBucketVersioning({ Bucket: bucket, VersioningConfiguration: { Status: 'Enabled' } });
    for (const Key of ['a', 'b', 'a']) await s3.putObject({ Bucket: bucket, Key, Body: 'versioned' });
    await s3.deleteObject({ Bucket: bucket, Key: 'b' });
    expect(await outcome(s3.deleteBucket({ Bucket: bucket }))).toBe('409 BucketNotEmpty');
    const seen = [];
    for (let page = { IsTruncated: true }; page.IsTruncated; ) {
      const { NextKeyMarker: KeyMarker, NextVersionIdMarker: VersionIdMarker } = page;
      page = await s3.listObjectVersions({ Bucket: bucket, MaxKeys: 1, KeyMarker, VersionIdMarker });
      const [{ Key, VersionId }] = page.Versions ?? page.DeleteMarkers;
      seen.push(VersionId === 'null' ? `${Key} null` : Key);
      await s3.deleteObject({ Bucket: bucket, Key, VersionId });
    }
    expect(seen).toEqual(['a', 'a', 'a null', 'b', 'b', 'b null']);
    expect(await outcome(s3.deleteBucket({ Bucket: bucket }))).toBe('ok');
  });
});

describe('digests', () => {
  it.each(['CRC32', 'CRC32C', 'CRC64NVME', 'SHA1', 'SHA256'])('keeps and checks a %s', async (ChecksumAlgorithm) => {
    const [Key, Body, field] = [ChecksumAlgorithm, randomBytes(70_001), `Checksum${ChecksumAlgorithm}`];
    const put = await s3.putObject({ Bucket, Key, Body, ChecksumAlgorithm });
    expect(put.ETag).toBe(`"${md5(Body)}"`);
    expect(await s3.headObject({ Bucket, Key, ChecksumMode: 'ENABLED' })).toMatchObject({
      [field]: put[field],
      ChecksumType: 'FULL_OBJECT',
    });
    expect(await outcome(s3.putObject({ Bucket, Key, Body: 'other', [field]: put[field] }))).toBe('400 BadDigest');
    // The SDK checks the checksum of what it reads, so a range must come without the whole object's.
    expect((await bytesOf(s3, { Bucket, Key })).equals(Body)).toBe(true);
    expect(await bytesOf(s3, { Bucket, Key, Range: 'bytes=5-9' })).toEqual(Body.subarray(5, 10));
  });

  it.each([
    [{ 'content-md5': md5('other', 'base64') }, '400 BadDigest'],
    [{ 'content-md5': 'short' }, '400 InvalidDigest'],
    [{ 'x-amz-content-sha256': sha256('other') }, '400 XAmzContentSHA256Mismatch'],
    [{ 'x-amz-content-sha256': 'STREAMING-SOMETHING' }, '400 InvalidArgument'],
    [{ 'x-amz-decoded-content-length': '2' }, '400 InvalidRequest'],
    [{ 'x-amz-checksum-crc32': 'AAAAAA==', 'x-amz-sdk-checksum-algorithm': 'CRC32' }, '400 BadDigest'],
    [{ 'x-amz-checksum-crc32': 'a', 'x-amz-checksum-sha1': 'b' }, '400 InvalidRequest'],
  ])('stores nothing with %j', async (headers, expected) => {
    expect(verdict(await raw('PUT', `/${Bucket}/refused`, { headers, body: 'body' }))).toBe(expected);
    expect(await exists('refused')).toBe(false);
  });
});

describe('aws-chunked bodies', () => {
  const trailer = `x-amz-checksum-sha1:${createHash('sha1').update('hello').digest('base64')}`;
  const headersFor = (mode) => ({
    'x-amz-content-sha256': `STREAMING-${mode}`,
    'content-encoding': 'aws-chunked',
    'x-amz-decoded-content-length': '5',
    ...(mode.endsWith('TRAILER') && { 'x-amz-trailer': 'x-amz-checksum-sha1' }),
  });
  const signedChunks = (sign) =>
    ['hel', 'lo', '']
      .map(
        (data) =>
          `${data.length};chunk-signature=${sign('PAYLOAD', `${sha256('')}\n${sha256(data)}`)}\r\n${data}${data && '\r\n'}`,
      )
      .join('');
  const withTrailer = (sign) =>
    `${signedChunks(sign)}${trailer}\r\nx-amz-trailer-signature:${sign('TRAILER', sha256(`${trailer}\n`))}\r\n\r\n`;
  const [UNSIGNED, SIGNED] = ['UNSIGNED-PAYLOAD-TRAILER', 'AWS4-HMAC-SHA256-PAYLOAD'];

  it.each([
    [UNSIGNED, `5\r\nhello\r\n0\r\n${trailer}\r\n\r\n`],
    [SIGNED, (sign) => `${signedChunks(sign)}\r\n`],
    [`${SIGNED}-TRAILER`, withTrailer],
  ])('stores only the payload of %s', async (mode, body) => {
    expect(verdict(await raw('PUT', `/${Bucket}/${mode}`, { headers: headersFor(mode), body }))).toBe('200');
    const read = await raw('GET', `/${Bucket}/${mode}`);
    expect([read.text, read.headers['content-encoding']]).toEqual(['hello', undefined]);
  });

  it.each([
    ['a wrong trailer', UNSIGNED, `5\r\njello\r\n0\r\n${trailer}\r\n\r\n`, '400 BadDigest'],
    ['an ill-formed trailer', UNSIGNED, '5\r\nhello\r\n0\r\nx-amz-checksum-sha1\r\n\r\n', '400 MalformedTrailerError'],
    ['an empty trailer', UNSIGNED, '5\r\nhello\r\n0\r\nx-amz-checksum-sha1:\r\n\r\n', '400 MalformedTrailerError'],
    [
      'another trailer',
      UNSIGNED,
      '5\r\nhello\r\n0\r\nx-amz-checksum-crc32:AAAAAA==\r\n\r\n',
      '400 MalformedTrailerError',
    ],
    ['no trailer', UNSIGNED, '5\r\nhello\r\n0\r\n\r\n', '400 MalformedTrailerError'],
    ['too few bytes', UNSIGNED, `4\r\nhell\r\n0\r\n${trailer}\r\n\r\n`, '400 IncompleteBody'],
    ['no framing', UNSIGNED, 'hello', '400 IncompleteBody'],
    ['a changed chunk', SIGNED, (sign) => signedChunks(sign).replace('hel', 'jel'), '403 SignatureDoesNotMatch'],
    ['unsigned chunks', SIGNED, '5\r\nhello\r\n0\r\n\r\n', '403 SignatureDoesNotMatch'],
    [
      'an unsigned trailer',
      `${SIGNED}-TRAILER`,
      (sign) => `${signedChunks(sign)}${trailer}\r\n\r\n`,
      '403 SignatureDoesNotMatch',
    ],
  ])('stores nothing with %s', async (_, mode, body, expected) => {
    expect(verdict(await raw('PUT', `/${Bucket}/refused`, { headers: headersFor(mode), body }))).toBe(expected);
    expect(await exists('refused')).toBe(false);
  });
});

describe('conditions and interruptions', () => {
  it('lets one of 20 racing creations win', async () => {
    const put = (_, index) => outcome(s3.putObject({ Bucket, Key: 'race', Body: `${index}`, IfNoneMatch: '*' }));
    const results = await Promise.all(Array.from({ length: 20 }, put));
    expect(results.toSorted()).toEqual([...Array(19).fill('412 PreconditionFailed'), 'ok']);
    expect(await textOf(s3, { Bucket, Key: 'race' })).toBe(`${results.indexOf('ok')}`);
  });

  it('lets several clients of one user make the same bucket at once', async () => {
    const made = await Promise.all(Array.from({ length: 8 }, () => outcome(s3.createBucket({ Bucket: 'shared' }))));
    expect(made).toEqual(Array(8).fill('ok'));
    expect(await outcome(s3.createBucket({ Bucket: 'shared', ACL: 'public-read' }))).toBe('409 BucketAlreadyExists');
  });

  it('writes, copies and deletes only what matches', async () => {
    const at = { Bucket, Key: 'matched' };
    expect(await outcome(s3.putObject({ ...at, Body: '0', IfMatch: '*' }))).toBe('404 NoSuchKey');
    const { ETag } = await s3.putObject({ ...at, Body: '1' });
    await s3.putObject({ ...at, Body: '2', IfMatch: ETag });
    const copy = { Bucket, Key: 'copy', CopySource: `${Bucket}/matched` };
    const stale = [
      s3.putObject({ ...at, Body: '3', IfMatch: ETag }),
      s3.deleteObject({ ...at, IfMatch: ETag }),
      s3.getObject({ ...at, IfMatch: ETag }),
      s3.copyObject({ ...copy, CopySourceIfMatch: ETag }),
      s3.copyObject({ ...copy, CopySourceIfNoneMatch: md5('2') }),
    ];
    expect(await Promise.all(stale.map(outcome))).toEqual(Array(5).fill('412 PreconditionFailed'));
    expect((await raw('GET', `/${Bucket}/matched`, { headers: { 'if-none-match': `"${md5('2')}"` } })).status).toBe(
      304,
    );
    await s3.deleteObject({ ...at, IfMatch: md5('2') });
    expect(await exists('matched')).toBe(false);
  });

  it('leaves the old object when the client drops halfway through an overwrite', async () => {
    const bucket = await newBucket(s3, { ACL: 'public-read-write' });
    await s3.putObject({ Bucket: bucket, Key: 'k', Body: 'old' });
    const socket = connect(new URL(skep.run.s3).port, '127.0.0.1');
    socket.write(`PUT /${bucket}/k HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 2000000\r\n\r\n`);
    await new Promise((resolve) => socket.resume().end(randomBytes(1_000_000)).on('close', resolve));
    expect(await textOf(s3, { Bucket: bucket, Key: 'k' })).toBe('old');
  });
});

describe('what Skep does not do', () => {
  it.each([
    ['PUT', '/k', { 'x-amz-server-side-encryption': 'AES256' }, '501 NotImplemented'],
    ['GET', '/k', { 'x-amz-server-side-encryption-customer-key': 'a' }, '501 NotImplemented'],
    ['POST', '/k?uploads', { 'x-amz-website-redirect-location': '/a' }, '501 NotImplemented'],
    ['PUT', '/k', { 'x-amz-storage-class': 'GLACIER' }, '501 NotImplemented'],
    ['PUT', '/k', { 'x-amz-storage-class': 'WARM' }, '400 InvalidStorageClass'],
    ['PUT', '/k', { 'x-amz-write-offset-bytes': '0' }, '501 NotImplemented'],
    ['PUT', '/k', { 'x-amz-object-lock-legal-hold': 'ON' }, '400 InvalidRequest'],
    ['PUT', '/k?partNumber=1', {}, '400 InvalidArgument'],
    ['PUT', '/k?renameObject', {}, '501 NotImplemented'],
    ['PUT', '?notification', {}, '501 NotImplemented'],
    ['DELETE', '?website', {}, '501 NotImplemented'],
    ['DELETE', '?nextYearsFeature', {}, '501 NotImplemented'],
    ['DELETE', '?versioning', {}, '405 MethodNotAllowed'],
  ])('refuses %s %s %j, and changes nothing', async (method, rest, headers, expected) => {
    const bucket = await newBucket(s3);
    expect(verdict(await raw(method, `/${bucket}${rest}`, { headers }))).toBe(expected);
    expect(await keysIn({ Bucket: bucket })).toEqual([]);
  });

  it('refuses XML with entities, or over 2 MiB', async () => {
    const send = async (body) => verdict(await raw('POST', `/${Bucket}?delete`, { body }));
    const deleting = (key) => `<Delete><Object><Key>${key}</Key></Object></Delete>`;
    expect(await send(`<!DOCTYPE d [<!ENTITY a "race">]>${deleting('&a;')}`)).toBe('400 MalformedXML');
    expect(await send(deleting('race').padEnd(2 ** 21 + 1))).toBe('400 MaxMessageLengthExceeded');
    expect(await send(deleting('other').padEnd(2 ** 21))).toBe('200');
  });
});
