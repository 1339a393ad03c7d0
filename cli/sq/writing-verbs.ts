import { randomBytes, randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { Readable } from 'node:stream';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CopyObjectCommand,
  CreateBucketCommand,
  CreateMultipartUploadCommand,
  PutObjectCommand,
  UploadPartCommand,
  UploadPartCopyCommand,
} from '@aws-sdk/client-s3';
import { GIB, KIB, LIMITS, MIB } from '../../shared/limits.ts';
import { byteSize, lookUp, type Nouns, nameNouns, required, wholeNumber } from './nouns.ts';
import { headObject } from './object-verbs.ts';
import { type Item, type Items, mapItems, need, type Run, type Verb, withNouns } from './pipeline.ts';
import { ClauseError } from './tokens.ts';

/** The most that S3 takes in one request. */
const MAX_SINGLE_BYTES = 5 * GIB;
const CHUNK_BYTES = 64 * KIB;
const FILLS: Record<string, (size: number) => Buffer> = { zero: Buffer.alloc, rand: randomBytes };

type Address = { Bucket: string; Key: string };
type PartAddress = Address & { UploadId: string | undefined; PartNumber: number };

function contentOf({ content }: Nouns): (size: number) => Buffer | Readable {
  const fill = content ? lookUp(FILLS, content, 'content') : Buffer.alloc;
  function* chunks(size: number): Generator<Buffer> {
    for (let left = size; left > 0; left -= CHUNK_BYTES) yield fill(Math.min(left, CHUNK_BYTES));
  }
  return (size) => (size <= CHUNK_BYTES ? fill(size) : Readable.from(chunks(size), { objectMode: false }));
}

async function uploadInParts(
  { s3 }: Run,
  start: Address & { ContentType?: string; Metadata?: Record<string, string> },
  parts: number,
  send: (part: PartAddress) => Promise<string | undefined>,
): Promise<string | undefined> {
  const { UploadId } = await s3.send(new CreateMultipartUploadCommand(start));
  const upload = { Bucket: start.Bucket, Key: start.Key, UploadId };
  try {
    const Parts = [];
    for (let PartNumber = 1; PartNumber <= parts; PartNumber++)
      Parts.push({ PartNumber, ETag: await send({ ...upload, PartNumber }) });
    return (await s3.send(new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }))).ETag;
  } catch (error) {
    await s3.send(new AbortMultipartUploadCommand(upload)).catch(() => undefined);
    throw error;
  }
}

const sendPart = async (
  { s3 }: Run,
  part: PartAddress,
  Body: Buffer | Readable,
  ContentLength: number,
): Promise<string | undefined> => (await s3.send(new UploadPartCommand({ ...part, Body, ContentLength }))).ETag;

/** Runs a write for each item, after making the bucket if `bkt` named it. */
function writeEach(
  items: Items,
  run: Run,
  nouns: Nouns,
  write: (address: Address) => Promise<Pick<Item, 'size' | 'etag'>>,
): Items {
  let latest: { bucket: string; made: Promise<unknown> } | undefined;
  const ignoreOwned = (error: Error): unknown => error.name === 'BucketAlreadyOwnedByYou' || Promise.reject(error);
  const work = async (item: Item): Promise<Item> => {
    const bucket = need(item, 'bucket');
    const key = item.key ?? (nouns.file ? basename(nouns.file.text) : randomUUID());
    if (item.generated) {
      if (latest?.bucket !== bucket)
        latest = { bucket, made: run.s3.send(new CreateBucketCommand({ Bucket: bucket })).catch(ignoreOwned) };
      await latest.made;
    }
    return { bucket, key, ...(await write({ Bucket: bucket, Key: key })) };
  };
  return mapItems(items, run, work, { target: withNouns(nouns) });
}

async function copy(run: Run, from: Item, to: Address): Promise<Item> {
  const path = [need(from, 'bucket'), ...need(from, 'key').split('/')].map(encodeURIComponent).join('/');
  const CopySource = from.versionId ? `${path}?versionId=${encodeURIComponent(from.versionId)}` : path;
  const copied = { bucket: to.Bucket, key: to.Key, size: from.size };
  if ((from.size ?? 0) <= MAX_SINGLE_BYTES) {
    return {
      ...copied,
      etag: (await run.s3.send(new CopyObjectCommand({ ...to, CopySource }))).CopyObjectResult?.ETag,
    };
  }
  const { size = 0, contentType, metadata, etag: CopySourceIfMatch } = await headObject(run, from);
  const start = { ...to, ContentType: contentType, Metadata: metadata };
  const etag = await uploadInParts(run, start, Math.ceil(size / GIB), async (part) => {
    const CopySourceRange = `bytes=${(part.PartNumber - 1) * GIB}-${Math.min(part.PartNumber * GIB, size) - 1}`;
    return (await run.s3.send(new UploadPartCopyCommand({ ...part, CopySource, CopySourceRange, CopySourceIfMatch })))
      .CopyPartResult?.ETag;
  });
  return { ...copied, etag };
}

export const WRITING_VERBS: Record<string, Verb> = {
  put(verb, words) {
    const nouns = nameNouns(verb, words, ['bucket', 'key', 'file', 'content', 'size']);
    const file = nouns.file?.text;
    const clash = nouns.content ?? nouns.size;
    if (file !== undefined && clash) throw new ClauseError('A file has its own content and size.', clash.at);
    const [content, madeUpSize] = [contentOf(nouns), nouns.size ? byteSize(nouns.size, 5000 * GIB) : 100];
    const bytes = (start: number, length: number): Buffer | Readable =>
      file === undefined || length === 0 ? content(length) : createReadStream(file, { start, end: start + length - 1 });
    return {
      starts: nouns.bucket !== undefined,
      flow: (items, run) =>
        writeEach(items, run, nouns, async (address) => {
          const found = file === undefined ? undefined : await stat(file);
          if (found && !found.isFile()) throw new Error(`${file} is not a file`);
          const size = found?.size ?? madeUpSize;
          if (size <= MAX_SINGLE_BYTES) {
            return {
              size,
              etag: (await run.s3.send(new PutObjectCommand({ ...address, Body: bytes(0, size), ContentLength: size })))
                .ETag,
            };
          }
          const etag = await uploadInParts(run, address, Math.ceil(size / GIB), (part) => {
            const start = (part.PartNumber - 1) * GIB;
            const length = Math.min(GIB, size - start);
            return sendPart(run, part, bytes(start, length), length);
          });
          return { size, etag };
        }),
    };
  },
  mpu(verb, words) {
    const nouns = nameNouns(verb, words, ['bucket', 'key', 'parts', 'content', 'size']);
    const parts = nouns.parts ? wholeNumber(nouns.parts, LIMITS.partsPerUpload) : 10;
    const [content, partSize] = [contentOf(nouns), nouns.size ? byteSize(nouns.size, MAX_SINGLE_BYTES) : 5 * MIB];
    return {
      starts: nouns.bucket !== undefined,
      flow: (items, run) =>
        writeEach(items, run, nouns, async (address) => ({
          size: parts * partSize,
          etag: await uploadInParts(run, address, parts, (part) => sendPart(run, part, content(partSize), partSize)),
        })),
    };
  },
  cp(verb, words) {
    const nouns = nameNouns(verb, words, ['bucket', 'key']);
    const Bucket = required(verb, nouns, 'bucket').text;
    return {
      starts: false,
      flow: (items, run) =>
        mapItems(items, run, async (item) => copy(run, item, { Bucket, Key: nouns.key?.text ?? need(item, 'key') })),
    };
  },
};
