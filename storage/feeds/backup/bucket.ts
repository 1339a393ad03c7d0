import { hash } from 'node:crypto';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  S3Client,
  S3ServiceException,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import type * as z from 'zod';
import { SECOND } from '../../../shared/clock.ts';
import { codeOf, isKind, messageOf, SkepError } from '../../../shared/errors.ts';
import type { BackupTarget } from '../../../shared/feeds/feed.ts';
import { parseJson, validate } from '../../../shared/json.ts';
import { LIMITS, MIB } from '../../../shared/limits.ts';
import { MAX_JSON_BYTES } from './layout.ts';

const PART_BYTES = 8 * MIB;
/** More than are ever under way, because a wait for a socket would count as a failure to connect. */
const AGENT = { keepAlive: true, maxSockets: 512 };
/** Refusals of one file. Any other means that the bucket takes nothing. */
const OWN_FAULT = new Set(['NoSuchUpload', 'EntityTooLarge', 'BadDigest', 'InvalidPart', 'InvalidObjectState']);

/** With its secret opened. */
export type BucketAccess = BackupTarget & { sessionToken?: string };

export interface Entry {
  key: string;
  size: number;
  etag: string;
}

/** The bucket cannot be reached, or refuses everything. */
export class BucketTrouble extends SkepError {
  constructor(message: string, cause?: unknown) {
    super('unavailable', message, { cause });
  }
}

async function* inParts(source: AsyncIterable<Buffer>, partBytes: number): AsyncGenerator<Buffer> {
  let [chunks, size]: [Buffer[], number] = [[], 0];
  for await (const chunk of source) {
    chunks.push(chunk);
    size += chunk.length;
    if (size < partBytes) continue;
    yield Buffer.concat(chunks);
    [chunks, size] = [[], 0];
  }
  if (size > 0) yield Buffer.concat(chunks);
}

/** A folder of an S3 bucket. Keys are relative to it. Every write is checked by its MD5, which all S3 servers know. */
export class Bucket {
  readonly description: string;
  readonly #client: S3Client;
  readonly #bucket: string;
  readonly #prefix: string;

  constructor({ endpoint, region, bucket, prefix, accessKeyId, secretAccessKey, sessionToken }: BucketAccess) {
    [this.#bucket, this.#prefix] = [bucket, prefix];
    this.description = `s3://${bucket}/${prefix}${endpoint ? ` at ${endpoint}` : ''}`;
    this.#client = new S3Client({
      endpoint,
      region,
      credentials: { accessKeyId, secretAccessKey, sessionToken },
      forcePathStyle: endpoint !== undefined,
      // The catalog's own endpoint and the machine's defaults have no say in where a backup goes.
      ignoreConfiguredEndpointUrls: true,
      defaultsMode: 'standard',
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      cacheMiddleware: true,
      requestHandler: {
        connectionTimeout: 10 * SECOND,
        socketTimeout: 30 * SECOND,
        httpAgent: AGENT,
        httpsAgent: AGENT,
      },
    });
  }

  #at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: this.#prefix + key };
  }

  async #named<T>(call: Promise<T>): Promise<T> {
    try {
      return await call;
    } catch (cause) {
      if (!(cause instanceof S3ServiceException)) {
        throw new BucketTrouble(`${this.description} cannot be reached: ${messageOf(cause) || codeOf(cause)}.`, cause);
      }
      const message = `${this.description} answered ${cause.$metadata.httpStatusCode} ${cause.name}: ${cause.message}`;
      if (cause.name === 'NoSuchKey') throw new SkepError('notFound', message, { cause });
      throw OWN_FAULT.has(cause.name)
        ? new SkepError('conflict', message, { cause })
        : new BucketTrouble(message, cause);
    }
  }

  async *list(folder: string): AsyncGenerator<Entry> {
    let token: string | undefined;
    do {
      const query = { Bucket: this.#bucket, Prefix: this.#prefix + folder, ContinuationToken: token };
      const page = await this.#named(this.#client.send(new ListObjectsV2Command(query)));
      for (const { Key = '', Size = 0, ETag = '' } of page.Contents ?? []) {
        yield { key: Key.slice(this.#prefix.length), size: Size, etag: ETag.replaceAll('"', '') };
      }
      token = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (token !== undefined);
  }

  async *read(key: string): AsyncGenerator<Buffer> {
    yield* (await this.#named(this.#client.send(new GetObjectCommand(this.#at(key))))).Body as AsyncIterable<Buffer>;
  }

  /** Nothing if there is no such file. */
  async readJson<S extends z.ZodType>(key: string, schema: S): Promise<z.output<S> | undefined> {
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      for await (const chunk of this.read(key)) {
        size += chunk.length;
        if (size > MAX_JSON_BYTES) throw new SkepError('bodyTooLarge', `${key} is over ${MAX_JSON_BYTES} bytes.`);
        chunks.push(chunk);
      }
    } catch (error) {
      if (isKind(error, 'notFound')) return undefined;
      throw error;
    }
    return validate(schema, parseJson(Buffer.concat(chunks), key), key);
  }

  async put(key: string, bytes: Buffer, type?: string): Promise<void> {
    const input = { ...this.#at(key), Body: bytes, ContentMD5: hash('md5', bytes, 'base64'), ContentType: type };
    await this.#named(this.#client.send(new PutObjectCommand(input)));
  }

  /** Holds one part in memory at a time. */
  async upload(key: string, size: number, source: AsyncIterable<Buffer>): Promise<void> {
    if (size <= PART_BYTES) {
      for await (const whole of inParts(source, Infinity)) await this.put(key, whole);
      return;
    }
    const { UploadId } = await this.#named(this.#client.send(new CreateMultipartUploadCommand(this.#at(key))));
    const upload = { ...this.#at(key), UploadId };
    try {
      const Parts: { PartNumber: number; ETag?: string }[] = [];
      for await (const Body of inParts(source, Math.max(PART_BYTES, Math.ceil(size / LIMITS.partsPerUpload)))) {
        const part = { ...upload, PartNumber: Parts.length + 1, Body, ContentMD5: hash('md5', Body, 'base64') };
        Parts.push({
          PartNumber: part.PartNumber,
          ETag: (await this.#named(this.#client.send(new UploadPartCommand(part)))).ETag,
        });
      }
      await this.#named(
        this.#client.send(new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } })),
      );
    } catch (error) {
      await this.#client.send(new AbortMultipartUploadCommand(upload)).catch(() => undefined);
      throw error;
    }
  }

  async remove(key: string): Promise<void> {
    await this.#named(this.#client.send(new DeleteObjectCommand(this.#at(key))));
  }

  close(): void {
    this.#client.destroy();
  }
}
