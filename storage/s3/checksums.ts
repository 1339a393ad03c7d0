import { createHash } from 'node:crypto';
import { quoted, SkepError } from '../../shared/errors.ts';
import type { Checksum, ChecksumAlgorithm } from '../../shared/s3/fields.ts';
import { combineCrcs, createCrc, isCrc } from '../digests/crc.ts';
import type { ResponseHeaders } from '../http/exchange.ts';
import type { XmlFields } from '../http/xml-writer.ts';
import { invalidRequest, notImplemented } from './errors.ts';
import { choiceOf, headerOf, type S3Request } from './request.ts';

export const CHECKSUM_HEADERS = {
  CRC32: 'x-amz-checksum-crc32',
  CRC32C: 'x-amz-checksum-crc32c',
  CRC64NVME: 'x-amz-checksum-crc64nvme',
  SHA1: 'x-amz-checksum-sha1',
  SHA256: 'x-amz-checksum-sha256',
} as const satisfies Record<ChecksumAlgorithm, string>;

export const ALGORITHMS = Object.keys(CHECKSUM_HEADERS) as ChecksumAlgorithm[];

/** A checksum of the parts' checksums, or of the content. */
export const CHECKSUM_TYPES = ['COMPOSITE', 'FULL_OBJECT'] as const;
export type ChecksumType = (typeof CHECKSUM_TYPES)[number];

/** The types that a multipart upload may use with each algorithm. The first is the default. */
const MULTIPART_TYPES: Record<ChecksumAlgorithm, readonly [ChecksumType, ...ChecksumType[]]> = {
  CRC32: ['COMPOSITE', 'FULL_OBJECT'],
  CRC32C: ['COMPOSITE', 'FULL_OBJECT'],
  CRC64NVME: ['FULL_OBJECT'],
  SHA1: ['COMPOSITE'],
  SHA256: ['COMPOSITE'],
};

export interface ChecksumPlan {
  algorithm: ChecksumAlgorithm;
  type: ChecksumType;
}

export interface Summer {
  update(chunk: Buffer): unknown;
  digest(): Buffer;
}

export const createSummer = (algorithm: ChecksumAlgorithm): Summer =>
  isCrc(algorithm) ? createCrc(algorithm) : createHash(algorithm);

export async function checksumOf(algorithm: ChecksumAlgorithm, body: AsyncIterable<Buffer>): Promise<Checksum> {
  const summer = createSummer(algorithm);
  for await (const chunk of body) summer.update(chunk);
  return { algorithm, value: summer.digest().toString('base64') };
}

export const typeOf = ({ value }: Checksum): ChecksumType => (value.includes('-') ? 'COMPOSITE' : 'FULL_OBJECT');

export function algorithmNamed(name: string | undefined): ChecksumAlgorithm | undefined {
  const algorithm = ALGORITHMS.find((known) => known === name?.toUpperCase());
  if (algorithm || name === undefined) return algorithm;
  throw notImplemented(`the checksum ${quoted(name)}. Use one of ${ALGORITHMS.join(', ')}`);
}

/** The checksum that a request's headers give. */
export function claimedChecksum(request: S3Request): Checksum | undefined {
  let claimed: Checksum | undefined;
  for (const algorithm of ALGORITHMS) {
    const value = headerOf(request, CHECKSUM_HEADERS[algorithm]);
    if (value === undefined) continue;
    if (claimed) throw invalidRequest('A request may carry only one x-amz-checksum- header.');
    claimed = { algorithm, value };
  }
  return claimed;
}

export const wrongChecksum = (algorithm: string): SkepError =>
  new SkepError('badDigest', `The ${algorithm} that was sent is not that of the content.`);

/** What the start of a multipart upload asks for. */
export function requestedPlan(request: S3Request): ChecksumPlan | undefined {
  const algorithm = algorithmNamed(headerOf(request, 'x-amz-checksum-algorithm'));
  const type = choiceOf(request, 'x-amz-checksum-type', CHECKSUM_TYPES);
  if (!algorithm) {
    if (type) throw invalidRequest('x-amz-checksum-type needs x-amz-checksum-algorithm.');
    return undefined;
  }
  const allowed = MULTIPART_TYPES[algorithm];
  if (type && !allowed.includes(type)) throw invalidRequest(`A multipart ${algorithm} checksum cannot be ${type}.`);
  return { algorithm, type: type ?? allowed[0] };
}

export function combineChecksums(
  { algorithm, type }: ChecksumPlan,
  parts: { value: string; size: number }[],
): Checksum {
  const raw = parts.map(({ value, size }) => ({ crc: Buffer.from(value, 'base64'), size }));
  if (type === 'FULL_OBJECT' && isCrc(algorithm)) {
    return { algorithm, value: combineCrcs(algorithm, raw).toString('base64') };
  }
  const summer = createSummer(algorithm);
  for (const { crc } of raw) summer.update(crc);
  return { algorithm, value: `${summer.digest().toString('base64')}-${parts.length}` };
}

export function addChecksumHeaders(
  headers: ResponseHeaders,
  checksum: Checksum | undefined,
  type?: ChecksumType,
): void {
  if (!checksum) return;
  headers[CHECKSUM_HEADERS[checksum.algorithm]] = checksum.value;
  headers['x-amz-checksum-type'] = type ?? typeOf(checksum);
}

export const checksumElement = (checksum: Checksum | undefined): XmlFields =>
  checksum ? { [`Checksum${checksum.algorithm}`]: checksum.value } : {};

export const checksumElements = (checksum: Checksum | undefined): XmlFields => ({
  ...checksumElement(checksum),
  ChecksumType: checksum && typeOf(checksum),
});
