import { Readable } from 'node:stream';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { SkepError } from '../../shared/errors.ts';
import { startInProcess } from '../support/in-process.ts';
import { keyPair, newBucket, outcome, sdkFor, textOf } from '../support/s3.ts';

let skep;
let s3;
/** Runs before each read of the table, with the partitions that it is about to read. */
let beforeRead;

function wrap(effects) {
  const hooked = (method) => async (keys) => {
    await beforeRead?.([keys].flat().map(({ pk }) => pk));
    return effects.table[method](keys);
  };
  const get = (table, name) => (['get', 'getMany'].includes(name) ? hooked(name) : table[name]?.bind?.(table));
  return { ...effects, table: new Proxy(effects.table, { get }) };
}

beforeAll(async () => {
  skep = await startInProcess({ wrap });
  s3 = sdkFor(skep, await keyPair(skep));
});
afterAll(() => skep.remove());

const pathOf = (bucket) => `/tenants/_system/domains/skep/buckets/${bucket}`;

it('meters parts that are resent, completed, aborted and deleted, and ends at nothing', async () => {
  const Bucket = await newBucket(s3);
  async function stored() {
    await skep.drain();
    return (await skep.manage('GET', `${pathOf(Bucket)}/meter/usage/bytesSize/current`)).json()[0].bytesSize;
  }
  const start = async (Key) => ({ Bucket, Key, UploadId: (await s3.createMultipartUpload({ Bucket, Key })).UploadId });
  const send = (upload, PartNumber, size) => s3.uploadPart({ ...upload, PartNumber, Body: 'x'.repeat(size) });
  const [kept, dropped] = [await start('kept'), await start('dropped')];
  await Promise.all([send(kept, 1, 100), send(kept, 2, 20), send(dropped, 1, 3)]);
  expect(await stored()).toBe(123);
  const { ETag } = await send(kept, 1, 400);
  expect(await stored()).toBe(423);
  await s3.completeMultipartUpload({ ...kept, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  expect(await stored()).toBe(403);
  await s3.abortMultipartUpload(dropped);
  await s3.copyObject({ Bucket, Key: 'copy', CopySource: `${Bucket}/kept` });
  expect(await stored()).toBe(800);
  await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: 'kept' }, { Key: 'copy' }] } });
  expect(await stored()).toBe(0);
});

it('holds every kind of write to a quota, which a delete makes room under', async () => {
  const Bucket = await newBucket(s3);
  expect(
    (await skep.manage('PUT', `${pathOf(Bucket)}/quota/storage/limit?limit=1KB&state=nowrite`)).status,
  ).toBeLessThan(300);
  const Body = Buffer.alloc(1000);
  const { UploadId } = await s3.createMultipartUpload({ Bucket, Key: 'b' });
  // Its framing is over the limit, and its content is not.
  await s3.putObject({ Bucket, Key: 'a', Body: Readable.from([Body]), ContentLength: 1000 });
  const [part, CopySource] = [{ Bucket, Key: 'b', UploadId, PartNumber: 1 }, `${Bucket}/a`];
  const writes = [
    s3.putObject({ Bucket, Key: 'b', Body }),
    s3.copyObject({ Bucket, Key: 'b', CopySource }),
    s3.uploadPart({ ...part, Body }),
    s3.uploadPartCopy({ ...part, CopySource }),
  ];
  expect(await Promise.all(writes.map(outcome))).toEqual(Array(4).fill('507 QuotaExceeded'));
  await s3.deleteObject({ Bucket, Key: 'a' });
  await skep.drain();
  skep.clock.advance(2000);
  expect(await outcome(s3.putObject({ Bucket, Key: 'b', Body }))).toBe('ok');
});

it('fails a conditional write when the catalog cannot be read, and never skips the condition', async () => {
  const at = { Bucket: await newBucket(s3), Key: 'k' };
  await s3.putObject({ ...at, Body: 'first' });
  beforeRead = (partitions) => {
    if (partitions.some((pk) => pk.startsWith('o#'))) throw new SkepError('unavailable', 'The table is down.');
  };
  const result = await outcome(s3.putObject({ ...at, Body: 'second', IfNoneMatch: '*' }));
  beforeRead = undefined;
  expect([result, await textOf(s3, at)]).toEqual(['503 ServiceUnavailable', 'first']);
});

it.each(['S3', 'SCSP'])('deletes over %s a version that becomes current while it is looked for', async (protocol) => {
  const at = { Bucket: await newBucket(s3), Key: 'k' };
  await s3.putBucketVersioning({ ...at, VersioningConfiguration: { Status: 'Enabled' } });
  const [older, newer] = [await s3.putObject({ ...at, Body: '1' }), await s3.putObject({ ...at, Body: '2' })];
  let editing = false;
  beforeRead = async (partitions) => {
    editing ||= partitions.some((pk) => pk.startsWith('h#'));
    if (!editing || !partitions[0].startsWith('v#')) return;
    beforeRead = undefined;
    await s3.deleteObject({ ...at, VersionId: newer.VersionId });
  };
  if (protocol === 'S3') await s3.deleteObject({ ...at, VersionId: older.VersionId });
  else expect((await skep.scsp('DELETE', `/${at.Bucket}/k?version=${older.VersionId}`)).status).toBe(200);
  expect((await s3.listObjectVersions(at)).Versions).toBeUndefined();
});
