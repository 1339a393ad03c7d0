import type { Version } from '../../../shared/catalog/rows.ts';
import { quoted, SkepError } from '../../../shared/errors.ts';
import { replicationStatus } from '../../../shared/feeds/status.ts';
import { timeOf } from '../../../shared/ids.ts';
import { LIMITS, S3_LIMITS } from '../../../shared/limits.ts';
import { s3Etag, s3VersionId } from '../../../shared/s3/etag.ts';
import type { Checksum } from '../../../shared/s3/fields.ts';
import { OBJECT_SETTINGS } from '../../../shared/settings/objects.ts';
import { readSetting } from '../../../shared/settings/store.ts';
import { answer, answerStream, type ResponseHeaders } from '../../http/exchange.ts';
import type { XmlFields } from '../../http/xml-writer.ts';
import { checkConditions, conditionsFrom } from '../../objects/conditions.ts';
import { type ByteRange, contentRange, parseRanges } from '../../objects/ranges.ts';
import { contentToSend } from '../../objects/read-object.ts';
import { needsSandbox, SANDBOX } from '../../objects/sandbox.ts';
import { addChecksumHeaders, checksumElement, checksumElements, typeOf } from '../checksums.ts';
import { invalidArgument, invalidRequest } from '../errors.ts';
import { addResponseOverrides, addStoredHeaders, quotedEtag, validatorsOf } from '../metadata.ts';
import { partsOf } from '../parts.ts';
import { answerXml, headerOf, type S3Request } from '../request.ts';
import { addExpirationHeader, hasLifecycle } from './lifecycle.ts';
import { addLockHeaders } from './lock.ts';

const ATTRIBUTES = ['ETag', 'Checksum', 'ObjectParts', 'StorageClass', 'ObjectSize'];

function identityHeaders({ args }: S3Request, version: Version): ResponseHeaders {
  const headers: ResponseHeaders = { 'Last-Modified': new Date(timeOf(version.id)).toUTCString() };
  if (version.versioned || args.has('versionid')) headers['x-amz-version-id'] = s3VersionId(version);
  return headers;
}

/** False where the answer is 304. */
const isWanted = ({ record }: S3Request, version: Version): boolean =>
  checkConditions(conditionsFrom(record.header), validatorsOf(version), 'read');

/** The bytes to send, if not all of them, and the checksum of just those. */
interface Selection {
  range?: ByteRange;
  checksum?: Checksum;
}

function selectPart(headers: ResponseHeaders, version: Version, number: number): Selection {
  const parts = partsOf(version);
  const part = (parts ?? [{ start: 0, end: version.size, checksum: version.s3?.checksum }])[number - 1];
  if (!part) throw new SkepError('badPart', `The object has no part ${number}.`);
  if (parts) headers['x-amz-mp-parts-count'] = parts.length;
  return { range: part.end > part.start ? part : undefined, checksum: part.checksum };
}

function select({ args, request }: S3Request, headers: ResponseHeaders, version: Version): Selection {
  const { range: asked, 'if-range': ifRange } = request.headers;
  const number = args.integer('partnumber', 1, LIMITS.partsPerUpload);
  if (number !== undefined && asked !== undefined) throw invalidRequest('Ask for a Range or a partNumber, not both.');
  if (number !== undefined) return selectPart(headers, version, number);
  const stale = ifRange !== undefined && ifRange !== headers.ETag && ifRange !== headers['Last-Modified'];
  // As on Amazon, a request for several ranges gets the whole object.
  const range = asked === undefined || stale || asked.includes(',') ? undefined : parseRanges(asked, version.size)?.[0];
  return range ? { range } : { checksum: version.s3?.checksum };
}

/** GetObject and HeadObject. */
export async function getObject(request: S3Request, version: Version): Promise<void> {
  const { record, args } = request;
  const headers = identityHeaders(request, version);
  headers.ETag = quotedEtag(version);
  headers['Accept-Ranges'] = 'bytes';
  addStoredHeaders(headers, version.headers);
  // Otherwise anyone could link to a public object as a page of their own type.
  if (addResponseOverrides(headers, request) && !record.caller) {
    throw invalidRequest('Only a signed request can use the response- arguments.');
  }
  if (
    needsSandbox(String(headers['Content-Type'])) &&
    (await readSetting(request.services, OBJECT_SETTINGS.sandboxPages))
  ) {
    headers['Content-Security-Policy'] = SANDBOX;
  }
  if (!isWanted(request, version)) return answer(request, 304, headers);
  const { range, checksum } = select(request, headers, version);
  if (checksum && headerOf(request, 'x-amz-checksum-mode') === 'ENABLED') {
    addChecksumHeaders(headers, checksum, typeOf(version.s3?.checksum ?? checksum));
  }
  if (version.s3?.tags) headers['x-amz-tagging-count'] = version.s3.tags.length;
  if (version.lock) await addLockHeaders(headers, request, version);
  if (hasLifecycle(request) && !args.has('versionid')) await addExpirationHeader(headers, request, version);
  const replication = await replicationStatus(request.services, request.scope, request.key, version);
  if (replication) headers['x-amz-replication-status'] = replication;
  if (range) headers['Content-Range'] = contentRange(range, version.size);
  headers['Content-Length'] = range ? range.end - range.start : version.size;
  const status = range ? 206 : 200;
  if (record.method === 'HEAD') return answer(request, status, headers);
  await answerStream(request, status, headers, contentToSend(request.node, version, range, request.record.objectName));
}

function headerNumber(request: S3Request, name: string, fallback: number): number {
  const text = headerOf(request, name) ?? String(fallback);
  if (!/^\d{1,10}$/.test(text)) throw invalidArgument(`${name} must be a whole number, not ${quoted(text)}.`);
  return Number(text);
}

function partAttributes(request: S3Request, version: Version): XmlFields | undefined {
  const parts = partsOf(version);
  const marker = headerNumber(request, 'x-amz-part-number-marker', 0);
  const limit = Math.min(headerNumber(request, 'x-amz-max-parts', S3_LIMITS.rowsPerPage), S3_LIMITS.rowsPerPage);
  const page = parts?.slice(marker, marker + limit) ?? [];
  return (
    parts && {
      PartsCount: parts.length,
      PartNumberMarker: marker,
      NextPartNumberMarker: page.at(-1)?.number,
      MaxParts: limit,
      IsTruncated: marker + limit < parts.length,
      Part: page.map(({ number, start, end, checksum }) => ({
        PartNumber: number,
        Size: end - start,
        ...checksumElement(checksum),
      })),
    }
  );
}

export async function getObjectAttributes(request: S3Request, version: Version): Promise<void> {
  const asked: string[] = headerOf(request, 'x-amz-object-attributes')?.match(/[^\s,]+/g) ?? [];
  if (asked.length === 0 || asked.some((name) => !ATTRIBUTES.includes(name))) {
    throw invalidArgument(`x-amz-object-attributes must list some of ${ATTRIBUTES.join(', ')}.`);
  }
  const headers = identityHeaders(request, version);
  if (!isWanted(request, version)) return answer(request, 304, headers);
  const all: XmlFields = {
    ETag: s3Etag(version),
    Checksum: version.s3?.checksum && checksumElements(version.s3.checksum),
    ObjectParts: partAttributes(request, version),
    StorageClass: 'STANDARD',
    ObjectSize: version.size,
  };
  const fields = Object.fromEntries(Object.entries(all).filter(([name]) => asked.includes(name)));
  answerXml(request, 'GetObjectAttributesResponse', fields, headers);
}
