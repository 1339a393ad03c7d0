import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { startInProcess } from '../support/in-process.ts';
import { bytesOf, keyPair, md5, newBucket, outcome, sdkFor } from '../support/s3.ts';

const BODIES = [randomBytes(5 * 2 ** 20), randomBytes(1001)];
const WHOLE = Buffer.concat(BODIES);

let skep;
let s3;
let Bucket;

beforeAll(async () => {
  skep = await startInProcess();
  s3 = sdkFor(skep, await keyPair(skep));
  Bucket = await newBucket(s3);
});
afterAll(() => skep.remove());

/** Starts an upload and sends its parts. Returns what names it, and what completes it. */
async function uploaded(Key, options = {}, bodies = BODIES) {
  const { UploadId } = await s3.createMultipartUpload({ Bucket, Key, ...options });
  const upload = { Bucket, Key, UploadId };
  const { ChecksumAlgorithm } = options;
  const send = async (Body, index) => {
    const { $metadata, ...part } = await s3.uploadPart({ ...upload, PartNumber: index + 1, Body, ChecksumAlgorithm });
    return { ...part, PartNumber: index + 1 };
  };
  const Parts = await Promise.all(bodies.map(send));
  return { upload, Parts, completion: { ...upload, MultipartUpload: { Parts } } };
}

const readsWhole = async (Key, bucket = Bucket) => md5(await bytesOf(s3, { Bucket: bucket, Key })) === md5(WHOLE);

it('makes an object with the multipart ETag, whose parts can be read by number', async () => {
  const { completion } = await uploaded('plain', { Metadata: { a: 'b' }, Tagging: 'k=v' });
  const { ETag } = await s3.completeMultipartUpload(completion);
  expect(ETag).toBe(`"${md5(Buffer.from(BODIES.map((body) => md5(body)).join(''), 'hex'))}-2"`);
  const head = await s3.headObject({ Bucket, Key: 'plain', PartNumber: 2 });
  expect(head).toMatchObject({ ETag, PartsCount: 2, ContentLength: 1001, Metadata: { a: 'b' }, TagCount: 1 });
  expect(await bytesOf(s3, { Bucket, Key: 'plain', PartNumber: 2 })).toEqual(BODIES[1]);
  expect(await outcome(s3.getObject({ Bucket, Key: 'plain', PartNumber: 3 }))).toBe('400 InvalidPart');
});

it.each(['CRC32', 'CRC32C', 'CRC64NVME'])(
  'gives the parts of a full-object %s the checksum of the whole',
  async (ChecksumAlgorithm) => {
    const field = `Checksum${ChecksumAlgorithm}`;
    const whole = await s3.putObject({ Bucket, Key: 'whole', Body: WHOLE, ChecksumAlgorithm });
    const { completion, Parts } = await uploaded('full', { ChecksumAlgorithm, ChecksumType: 'FULL_OBJECT' });
    expect(await outcome(s3.completeMultipartUpload({ ...completion, [field]: Parts[0][field] }))).toBe(
      '400 BadDigest',
    );
    const made = await s3.completeMultipartUpload({
      ...completion,
      [field]: whole[field],
      MpuObjectSize: WHOLE.length,
    });
    expect(made).toMatchObject({ [field]: whole[field], ChecksumType: 'FULL_OBJECT' });
  },
);

it('keeps a composite checksum and those of the parts, through a copy in the bucket', async () => {
  const { completion, Parts } = await uploaded('composite', { ChecksumAlgorithm: 'SHA256' });
  const { ChecksumSHA256 } = await s3.completeMultipartUpload(completion);
  expect(ChecksumSHA256).toMatch(/=-2$/);
  await s3.copyObject({ Bucket, Key: 'copy', CopySource: `${Bucket}/composite` });
  const { ObjectParts, Checksum } = await s3.getObjectAttributes({
    Bucket,
    Key: 'copy',
    ObjectAttributes: ['ObjectParts', 'Checksum'],
  });
  expect(Checksum).toEqual({ ChecksumSHA256, ChecksumType: 'COMPOSITE' });
  expect(ObjectParts.Parts).toEqual(Parts.map(({ ETag, ...part }, index) => ({ ...part, Size: BODIES[index].length })));
  const other = await newBucket(s3);
  const across = await s3.copyObject({
    Bucket: other,
    Key: 'k',
    CopySource: `${Bucket}/composite`,
    ChecksumAlgorithm: 'CRC32',
  });
  expect(across.CopyObjectResult).toMatchObject({ ETag: `"${md5(WHOLE)}"`, ChecksumType: 'FULL_OBJECT' });
  expect(await readsWhole('k', other)).toBe(true);
});

it('builds an object from ranges of another', async () => {
  await s3.putObject({ Bucket, Key: 'a b+c', Body: WHOLE });
  const { upload } = await uploaded('ranges', { ChecksumAlgorithm: 'CRC64NVME' }, []);
  const copy = (PartNumber, range) =>
    s3.uploadPartCopy({ ...upload, PartNumber, CopySource: `${Bucket}/a%20b%2Bc`, CopySourceRange: `bytes=${range}` });
  expect(await outcome(copy(1, `0-${WHOLE.length}`))).toBe('416 InvalidRange');
  await Promise.all([copy(3, `0-${BODIES[0].length}`), copy(7, `${BODIES[0].length + 1}-${WHOLE.length - 1}`)]);
  const listed = await s3.listParts(upload);
  const Parts = listed.Parts.map(({ PartNumber, ETag, ChecksumCRC64NVME }) => ({
    PartNumber,
    ETag,
    ChecksumCRC64NVME,
  }));
  await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
  expect(await readsWhole('ranges')).toBe(true);
});

it('refuses a wrong list of parts, and leaves the upload open', async () => {
  const { upload, Parts } = await uploaded('wrong', {}, ['small', 'last']);
  const complete = (parts, more) =>
    outcome(s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts: parts }, ...more }));
  expect(await complete(Parts)).toBe('400 EntityTooSmall');
  expect(await complete(Parts.toReversed())).toBe('400 InvalidPartOrder');
  expect(await complete([{ ...Parts[0], ETag: Parts[1].ETag }])).toBe('400 InvalidPart');
  expect(await complete([{ ...Parts[0], ChecksumCRC32: Parts[1].ChecksumCRC32 }])).toBe('400 InvalidPart');
  expect(await complete([])).toBe('400 MalformedXML');
  await s3.putObject({ Bucket, Key: 'wrong', Body: 'first' });
  expect(await complete([Parts[1]], { IfNoneMatch: '*' })).toBe('412 PreconditionFailed');
  expect(await complete([Parts[1]])).toBe('ok');
  expect(String(await bytesOf(s3, { Bucket, Key: 'wrong' }))).toBe('last');
});

it('makes one intact object from two completions, a retried part and a late abort', async () => {
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
  const { upload, completion } = await uploaded('raced');
  const [first, second, part] = await Promise.all([
    s3.completeMultipartUpload(completion),
    s3.completeMultipartUpload(completion),
    outcome(s3.uploadPart({ ...upload, PartNumber: 2, Body: BODIES[1] })),
  ]);
  expect(second.VersionId).toBe(first.VersionId);
  expect(['ok', '404 NoSuchUpload']).toContain(part);
  expect(await outcome(s3.abortMultipartUpload(upload))).toBe('404 NoSuchUpload');
  for (const hours of [0, 2, 48]) {
    skep.clock.advance(hours * 3_600_000);
    await skep.drain();
    skep.clock.advance(-hours * 3_600_000);
  }
  expect((await s3.listObjectVersions({ Bucket, Prefix: 'raced' })).Versions).toHaveLength(1);
  expect(await readsWhole('raced')).toBe(true);
});
