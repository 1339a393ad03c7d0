import type { Part, Upload } from '../../../shared/catalog/upload-rows.ts';
import { abortUpload, listParts as findParts, requireUpload, type UploadRef } from '../../../shared/catalog/uploads.ts';
import { SkepError } from '../../../shared/errors.ts';
import { isoTime } from '../../../shared/iso-time.ts';
import { LIMITS } from '../../../shared/limits.ts';
import { checkQuota } from '../../../shared/quota/check.ts';
import type { Checksum } from '../../../shared/s3/fields.ts';
import { answer, type ResponseHeaders } from '../../http/exchange.ts';
import type { ByteRange } from '../../objects/ranges.ts';
import { readContent } from '../../objects/read-object.ts';
import { putPart, startUpload } from '../../objects/upload-parts.ts';
import { accessTo, permit } from '../auth/permit.ts';
import {
  algorithmNamed,
  CHECKSUM_HEADERS,
  type ChecksumPlan,
  checksumElement,
  createSummer,
  requestedPlan,
} from '../checksums.ts';
import { invalidArgument } from '../errors.ts';
import { ownerFields } from '../metadata.ts';
import { admitNewObject } from '../new-object.ts';
import { observed, openContent } from '../payload.ts';
import { answerXml, headerOf, type S3Request } from '../request.ts';
import { admitSource, sourceFacts, sourceHeaders, sourceName } from './copy.ts';
import { abortHeaders } from './lifecycle.ts';
import { pageSize } from './listings.ts';

export const uploadRef = ({ scope, key, args }: S3Request): UploadRef => ({
  scope,
  name: key,
  uploadId: args.get('uploadid') ?? '',
});

export function planOf({ notes }: Upload): ChecksumPlan | undefined {
  const algorithm = algorithmNamed(notes?.algorithm);
  return algorithm && { algorithm, type: notes?.type === 'COMPOSITE' ? 'COMPOSITE' : 'FULL_OBJECT' };
}

/** A part keeps its checksum as `algorithm:value`. */
const asPartField = (checksum: Checksum | undefined): Pick<Part, 'checksum'> => ({
  checksum: checksum && `${checksum.algorithm}:${checksum.value}`,
});

export function checksumOfPart(part: Part): Checksum | undefined {
  const [name, value = ''] = part.checksum?.split(':') ?? [];
  const algorithm = algorithmNamed(name);
  return algorithm && { algorithm, value };
}

function partNumber({ args }: S3Request): number {
  const number = args.integer('partnumber', 1, LIMITS.partsPerUpload);
  if (number === undefined) throw invalidArgument('A part needs the argument partNumber.');
  return number;
}

export async function createMultipartUpload(request: S3Request): Promise<void> {
  const object = await admitNewObject(request);
  const plan = requestedPlan(request);
  await checkQuota(request, request.scope, 'write');
  const upload = await startUpload(request.node, { ...object, notes: plan && { ...plan } });
  answerXml(
    request,
    'InitiateMultipartUploadResult',
    { Bucket: request.bucketName, Key: request.key, UploadId: upload.id },
    {
      ...(await abortHeaders(request, upload.startedAt)),
      ...(plan && { 'x-amz-checksum-algorithm': plan.algorithm, 'x-amz-checksum-type': plan.type }),
    },
  );
}

export async function uploadPart(request: S3Request): Promise<void> {
  const [ref, number] = [uploadRef(request), partNumber(request)];
  const payload = openContent(request, planOf((await requireUpload(request.services, ref)).value)?.algorithm);
  const { body, size } = payload;
  await checkQuota(request, request.scope, 'write', size);
  const complete = (received: { size: number; md5: string }): Pick<Part, 'checksum'> =>
    asPartField(payload.verify(received));
  const part = await putPart(request.node, { ...ref, number, body, size, complete });
  const headers: ResponseHeaders = { ETag: `"${part.md5}"` };
  const checksum = checksumOfPart(part);
  if (checksum) headers[CHECKSUM_HEADERS[checksum.algorithm]] = checksum.value;
  answer(request, 200, headers);
}

/** Unlike a Range header, this must be exact. */
function sourceRange(request: S3Request, size: number): ByteRange {
  const text = headerOf(request, 'x-amz-copy-source-range');
  if (text === undefined) return { start: 0, end: size };
  const [, first, last] = /^bytes=(\d{1,15})-(\d{1,15})$/.exec(text) ?? [];
  if (!first || Number(first) > Number(last))
    throw invalidArgument('x-amz-copy-source-range must be bytes=first-last.');
  if (Number(last) >= size) throw new SkepError('badRange', `The range is outside the source's ${size} bytes.`);
  return { start: Number(first), end: Number(last) + 1 };
}

export async function uploadPartCopy(request: S3Request): Promise<void> {
  const { node, services } = request;
  const [ref, number, name] = [uploadRef(request), partNumber(request), sourceName(request)];
  await permit(request, accessTo(request, 's3:PutObject', sourceFacts(name)));
  const source = await admitSource(request, name);
  const range = sourceRange(request, source.version.size);
  const size = range.end - range.start;
  const algorithm = planOf((await requireUpload(services, ref)).value)?.algorithm;
  await checkQuota(request, request.scope, 'write', size);
  const summer = algorithm && createSummer(algorithm);
  const part = await putPart(node, {
    ...ref,
    number,
    size,
    body: observed(readContent(node, source.version, range), summer),
    complete: () => asPartField(algorithm && summer && { algorithm, value: summer.digest().toString('base64') }),
  });
  const fields = {
    LastModified: isoTime(part.writtenAt),
    ETag: `"${part.md5}"`,
    ...checksumElement(checksumOfPart(part)),
  };
  answerXml(request, 'CopyPartResult', fields, sourceHeaders(source));
}

export async function abortMultipartUpload(request: S3Request): Promise<void> {
  await abortUpload(request.services, uploadRef(request));
  answer(request, 204, {});
}

export async function listParts(request: S3Request): Promise<void> {
  const [limit, marker] = [pageSize(request, 'max-parts'), request.args.integer('part-number-marker', 0, 2 ** 31) ?? 0];
  const after = Math.min(marker, LIMITS.partsPerUpload);
  const { upload, parts, truncated } = await findParts(request.services, uploadRef(request), after, limit);
  const bucketOwner = request.scope.context.owner;
  const fields = {
    Bucket: request.bucketName,
    Key: request.key,
    UploadId: upload.id,
    Initiator: ownerFields(upload.by ?? bucketOwner),
    Owner: ownerFields(upload.owner ?? upload.by ?? bucketOwner),
    StorageClass: 'STANDARD',
    ChecksumAlgorithm: planOf(upload)?.algorithm,
    ChecksumType: planOf(upload)?.type,
    PartNumberMarker: marker,
    NextPartNumberMarker: parts.at(-1)?.number ?? marker,
    MaxParts: limit,
    IsTruncated: truncated && limit > 0,
    Part: parts.map((part) => ({
      PartNumber: part.number,
      LastModified: isoTime(part.writtenAt),
      ETag: `"${part.md5}"`,
      Size: part.size,
      ...checksumElement(checksumOfPart(part)),
    })),
  };
  answerXml(request, 'ListPartsResult', fields, await abortHeaders(request, upload.startedAt));
}
