import { hash } from 'node:crypto';
import { quoted, SkepError } from '../../shared/errors.ts';
import { LIMITS, S3_LIMITS } from '../../shared/limits.ts';
import type { Checksum, ChecksumAlgorithm } from '../../shared/s3/fields.ts';
import { declaredLength, readSmallBody, requestBody } from '../http/exchange.ts';
import {
  algorithmNamed,
  CHECKSUM_HEADERS,
  claimedChecksum,
  createSummer,
  type Summer,
  wrongChecksum,
} from './checksums.ts';
import { invalidArgument, invalidRequest, s3Error } from './errors.ts';
import { headerOf, type S3Request } from './request.ts';
import { decodeChunks } from './wire/aws-chunked.ts';
import { parseXml, type XmlElement } from './wire/xml-reader.ts';

/** The values of `x-amz-content-sha256` that announce an aws-chunked body, and whether its chunks are signed. */
const STREAMING = new Map([
  ['STREAMING-UNSIGNED-PAYLOAD-TRAILER', false],
  ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD', true],
  ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER', true],
]);

/** The content of a request, without its framing. */
export interface Payload {
  body: AsyncIterable<Buffer>;
  /** As declared. */
  size: number | undefined;
  /** Call it after the last byte. Throws unless the content is what the request said, and gives its checksum. */
  verify(received: { size: number; md5: string }): Checksum | undefined;
}

export interface PayloadOptions {
  /** The content, where it is not the request's body. */
  content?: AsyncIterable<Buffer>;
  /** The checksum to work out, whether or not the request gives one. `none`: its headers are about something else. */
  algorithm?: ChecksumAlgorithm | 'none';
}

interface Framing extends Pick<Payload, 'body' | 'size'> {
  sha256?: string;
  trailers?: Map<string, string>;
}

function chunkedFraming(request: S3Request, signed: boolean): Framing {
  if (request.signature?.version === 2 || (signed && !request.chunkVerifier)) {
    throw invalidRequest('This aws-chunked body needs a version 4 signature.');
  }
  const length = headerOf(request, 'x-amz-decoded-content-length');
  if (length !== undefined && !/^\d{1,15}$/.test(length)) {
    throw invalidArgument(`x-amz-decoded-content-length must be a whole number, not ${quoted(length)}.`);
  }
  const trailers = new Map<string, string>();
  const body = decodeChunks(requestBody(request), signed ? request.chunkVerifier?.() : undefined, trailers);
  return { body, size: length === undefined ? undefined : Number(length), trailers };
}

function framingOf(request: S3Request): Framing {
  const mode = headerOf(request, 'x-amz-content-sha256') ?? 'UNSIGNED-PAYLOAD';
  const sha256 = /^[0-9a-f]{64}$/i.test(mode) ? mode.toLowerCase() : undefined;
  if (!sha256 && mode !== 'UNSIGNED-PAYLOAD') {
    const signed = STREAMING.get(mode);
    if (signed !== undefined) return chunkedFraming(request, signed);
    throw invalidArgument(`x-amz-content-sha256 cannot be ${quoted(mode)}.`);
  }
  // Otherwise the framing would be stored as content.
  if ((headerOf(request, 'x-amz-decoded-content-length') ?? headerOf(request, 'x-amz-trailer')) !== undefined) {
    throw invalidRequest('An aws-chunked body needs a STREAMING- value in x-amz-content-sha256.');
  }
  return { body: requestBody(request), size: declaredLength(request), sha256 };
}

/** In hex. */
function claimedMd5(request: S3Request): string | undefined {
  const text = headerOf(request, 'content-md5');
  if (text === undefined) return undefined;
  if (!/^[A-Za-z0-9+/]{22}==$/.test(text)) throw s3Error('InvalidDigest', 'Content-MD5 must be 16 bytes in base64.');
  return Buffer.from(text, 'base64').toString('hex');
}

/** When an SDK presigns an upload it has no content, and puts the checksum of none into the URL. */
const isPlaceholder = ({ signature, args }: S3Request, { algorithm, value }: Checksum): boolean =>
  signature?.presigned === true &&
  args.has('x-amz-sdk-checksum-algorithm') &&
  value === createSummer(algorithm).digest().toString('base64');

interface ChecksumClaim {
  algorithm?: ChecksumAlgorithm;
  value?: string;
  trailer?: string;
}

function checksumClaim(request: S3Request, required: ChecksumAlgorithm | undefined): ChecksumClaim {
  const inHeader = claimedChecksum(request);
  const trailer = headerOf(request, 'x-amz-trailer')?.trim().toLowerCase();
  if (trailer !== undefined && (inHeader || !trailer.startsWith('x-amz-checksum-'))) {
    throw invalidRequest('x-amz-trailer must name one x-amz-checksum- header, and no other checksum may be sent.');
  }
  const sent = inHeader?.algorithm ?? algorithmNamed(trailer?.slice('x-amz-checksum-'.length));
  const named = headerOf(request, 'x-amz-sdk-checksum-algorithm') ?? headerOf(request, 'x-amz-checksum-algorithm');
  const algorithm = sent ?? required ?? algorithmNamed(named);
  if (required && algorithm !== required) {
    throw invalidRequest(`This upload was started with the checksum ${required}, not ${algorithm}.`);
  }
  return { algorithm, trailer, value: inHeader && !isPlaceholder(request, inHeader) ? inHeader.value : undefined };
}

function trailingValue({ trailer }: ChecksumClaim, trailers: Map<string, string> | undefined): string | undefined {
  const value = trailer && trailers?.get(trailer);
  if ((trailers?.size ?? 0) === (trailer ? 1 : 0) && (!trailer || value)) return value;
  throw s3Error('MalformedTrailerError', `The trailer must hold ${trailer ?? 'nothing'}, as x-amz-trailer says.`);
}

export async function* observed(body: AsyncIterable<Buffer>, first?: Summer, second?: Summer): AsyncGenerator<Buffer> {
  for await (const chunk of body) {
    first?.update(chunk);
    second?.update(chunk);
    yield chunk;
  }
}

/** Refuses ill-formed headers at once, before any of the body is read. */
export function openPayload(request: S3Request, { content, algorithm: required }: PayloadOptions = {}): Payload {
  const { body, size, sha256, trailers }: Framing = content ? { body: content, size: undefined } : framingOf(request);
  const md5 = claimedMd5(request);
  const claim = required === 'none' ? {} : checksumClaim(request, required);
  const { algorithm } = claim;
  const signedSum = sha256 === undefined ? undefined : createSummer('SHA256');
  const summer = algorithm && createSummer(algorithm);
  return {
    body: signedSum || summer ? observed(body, signedSum, summer) : body,
    size,
    verify(received) {
      if (size !== undefined && received.size !== size) {
        throw new SkepError(
          'incompleteBody',
          `The body has ${received.size} bytes, not the ${size} that were declared.`,
        );
      }
      if (signedSum && signedSum.digest().toString('hex') !== sha256) {
        throw s3Error('XAmzContentSHA256Mismatch', 'x-amz-content-sha256 is not the SHA-256 of the content.');
      }
      if (md5 !== undefined && md5 !== received.md5) throw wrongChecksum('Content-MD5');
      const expected = trailingValue(claim, trailers) ?? claim.value;
      if (!algorithm || !summer) return undefined;
      const value = summer.digest().toString('base64');
      if (expected !== undefined && expected !== value) throw wrongChecksum(CHECKSUM_HEADERS[algorithm]);
      return { algorithm, value };
    },
  };
}

/** The payload of an object or a part. Without a length, a forgotten body would be stored as an empty one. */
export function openContent(request: S3Request, algorithm?: ChecksumAlgorithm): Payload {
  if (declaredLength(request) === undefined && request.record.header('transfer-encoding') === undefined) {
    throw s3Error('MissingContentLength', 'Send Content-Length, or a chunked body.', { status: 411 });
  }
  return openPayload(request, { algorithm });
}

/** A whole body that must be small, verified. */
export async function readDocumentBody(
  request: S3Request,
  limit: number = LIMITS.xmlBodyBytes,
  options?: PayloadOptions,
): Promise<Buffer> {
  const payload = openPayload(request, options);
  const bytes = await readSmallBody(request, limit, payload.body);
  payload.verify({ size: bytes.length, md5: hash('md5', bytes) });
  return bytes;
}

export const readXml = async (request: S3Request, ...roots: string[]): Promise<XmlElement> =>
  parseXml(await readDocumentBody(request), ...roots);

/** For a body that is read before the caller is known to be allowed, and that is never long. */
export const readShortXml = async (request: S3Request, ...roots: string[]): Promise<XmlElement> =>
  parseXml(await readDocumentBody(request, S3_LIMITS.shortXmlBytes), ...roots);
