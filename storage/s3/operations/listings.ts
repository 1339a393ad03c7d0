import { listVersions } from '../../../shared/catalog/list-versions.ts';
import { type Entry, listObjects } from '../../../shared/catalog/listing.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import { isUploadId, listUploads } from '../../../shared/catalog/uploads.ts';
import { quoted } from '../../../shared/errors.ts';
import { timeOf } from '../../../shared/ids.ts';
import { isoTime } from '../../../shared/iso-time.ts';
import { LIMITS, S3_LIMITS } from '../../../shared/limits.ts';
import { s3VersionId } from '../../../shared/s3/etag.ts';
import { element, Markup, type XmlFields } from '../../http/xml-writer.ts';
import { typeOf } from '../checksums.ts';
import { invalidArgument } from '../errors.ts';
import { ownerFields, quotedEtag } from '../metadata.ts';
import { answerXml, checkVersionId, type S3Request } from '../request.ts';
import { uriEncodePath } from '../wire/uri.ts';

const MAX_INTEGER = 2 ** 31 - 1;

export const pageSize = ({ args }: S3Request, name: string): number =>
  Math.min(args.integer(name, 0, MAX_INTEGER) ?? S3_LIMITS.rowsPerPage, S3_LIMITS.rowsPerPage);

/** What the four listings of a bucket have in common. */
class Query {
  readonly prefix: string;
  readonly delimiter: string | undefined;
  readonly limit: number;
  readonly #request: S3Request;
  readonly #encoding: string | undefined;

  constructor(request: S3Request, limitName: string) {
    this.#request = request;
    this.prefix = this.name('prefix') ?? '';
    this.delimiter = this.name('delimiter') || undefined;
    this.limit = pageSize(request, limitName);
    this.#encoding = request.args.get('encoding-type') || undefined;
    if (this.#encoding !== undefined && this.#encoding !== 'url') {
      throw invalidArgument(`encoding-type must be url, not ${quoted(this.#encoding)}.`);
    }
  }

  /** An argument that holds a key, or the start of one. */
  name(argument: string): string | undefined {
    const value = this.#request.args.get(argument);
    if (value === undefined || Buffer.byteLength(value) <= LIMITS.objectNameBytes) return value;
    throw invalidArgument(`${argument} is longer than any key: the limit is ${LIMITS.objectNameBytes} bytes.`);
  }

  encode(name: string | undefined): string | undefined {
    return this.#encoding && name ? uriEncodePath(name) : name;
  }

  /** The entry that the next page starts after. As on Amazon, a page of no keys is never truncated. */
  last<T>({ entries, truncated }: { entries: T[]; truncated: boolean }): T | undefined {
    return truncated ? entries.at(-1) : undefined;
  }

  echo(): XmlFields {
    return { Prefix: this.encode(this.prefix), Delimiter: this.encode(this.delimiter), EncodingType: this.#encoding };
  }

  folders(entries: Entry<unknown>[]): XmlFields[] {
    return entries.flatMap(({ name, value }) => (value ? [] : { Prefix: this.encode(name) }));
  }

  owner(owner: Version['owner']): XmlFields | undefined {
    return ownerFields(owner ?? this.#request.scope.context.owner);
  }

  object(name: string, version: Version, withOwner: boolean): XmlFields {
    const checksum = version.s3?.checksum;
    return {
      Key: this.encode(name),
      LastModified: isoTime(timeOf(version.id)),
      ETag: version.marker ? undefined : quotedEtag(version),
      ChecksumAlgorithm: checksum?.algorithm,
      ChecksumType: checksum && typeOf(checksum),
      Size: version.marker ? undefined : version.size,
      StorageClass: version.marker ? undefined : 'STANDARD',
      Owner: withOwner ? this.owner(version.owner) : undefined,
    };
  }

  contents(entries: Entry<Version>[], withOwner: boolean): XmlFields {
    return {
      Contents: entries.map(({ name, value }) => value && this.object(name, value, withOwner)),
      CommonPrefixes: this.folders(entries),
    };
  }
}

export async function listObjectsV1(request: S3Request): Promise<void> {
  const query = new Query(request, 'max-keys');
  const { prefix, delimiter, limit } = query;
  const marker = query.name('marker') ?? '';
  const page = await listObjects(request.services, request.scope.context.uuid, { prefix, delimiter, marker }, limit);
  const last = query.last(page);
  answerXml(request, 'ListBucketResult', {
    Name: request.bucketName,
    ...query.echo(),
    Marker: query.encode(marker),
    NextMarker: query.encode(last?.name),
    MaxKeys: limit,
    IsTruncated: last !== undefined,
    ...query.contents(page.entries, true),
  });
}

export const tokenFor = (name: string): string => Buffer.from(name).toString('base64url');

export function nameInToken(token: string): string {
  const name = Buffer.from(token, 'base64url').toString();
  if (tokenFor(name) === token && Buffer.byteLength(name) <= LIMITS.objectNameBytes) return name;
  throw invalidArgument('The continuation token is not one that a listing gave.');
}

export async function listObjectsV2(request: S3Request): Promise<void> {
  const { args, services, scope } = request;
  if (args.get('list-type') !== '2') throw invalidArgument('list-type must be 2.');
  const query = new Query(request, 'max-keys');
  const { prefix, delimiter, limit } = query;
  const [token, startAfter] = [args.get('continuation-token'), query.name('start-after')];
  const marker = token ? nameInToken(token) : startAfter;
  const page = await listObjects(services, scope.context.uuid, { prefix, delimiter, marker }, limit);
  const last = query.last(page);
  answerXml(request, 'ListBucketResult', {
    Name: request.bucketName,
    ...query.echo(),
    StartAfter: query.encode(startAfter),
    ContinuationToken: token,
    NextContinuationToken: last && tokenFor(last.name),
    KeyCount: page.entries.length,
    MaxKeys: limit,
    IsTruncated: last !== undefined,
    ...query.contents(page.entries, args.flag('fetch-owner')),
  });
}

export async function listObjectVersions(request: S3Request): Promise<void> {
  const query = new Query(request, 'max-keys');
  const { prefix, delimiter, limit } = query;
  const marker = query.name('key-marker') ?? '';
  const versionMarker = checkVersionId(request.args.get('version-id-marker') || undefined);
  if (versionMarker && !marker) throw invalidArgument('version-id-marker needs a key-marker.');
  const range = { prefix, delimiter, marker, versionMarker };
  const page = await listVersions(request.services, request.scope.context.uuid, range, limit);
  const last = query.last(page);
  const versions = page.entries.map(({ name, value, latest = false }) => {
    const fields = value && { ...query.object(name, value, true), VersionId: s3VersionId(value), IsLatest: latest };
    return element(value?.marker ? 'DeleteMarker' : 'Version', fields);
  });
  answerXml(request, 'ListVersionsResult', {
    Name: request.bucketName,
    ...query.echo(),
    KeyMarker: query.encode(marker),
    VersionIdMarker: versionMarker ?? '',
    NextKeyMarker: query.encode(last?.name),
    // The stamp, even of a null version: it keeps its place in the order after the version is deleted.
    NextVersionIdMarker: last?.value?.id,
    MaxKeys: limit,
    IsTruncated: last !== undefined,
    Versions: new Markup(versions.join('')),
    CommonPrefixes: query.folders(page.entries),
  });
}

export async function listMultipartUploads(request: S3Request): Promise<void> {
  const query = new Query(request, 'max-uploads');
  const { prefix, delimiter, limit } = query;
  const [marker = '', uploadIdMarker = ''] = [query.name('key-marker'), request.args.get('upload-id-marker')];
  if (marker && uploadIdMarker && !isUploadId(uploadIdMarker))
    throw invalidArgument('upload-id-marker is no upload id.');
  const range = { prefix, delimiter, marker, uploadIdMarker };
  const page = await listUploads(request.services, request.scope.context.uuid, range, limit);
  const last = query.last(page);
  answerXml(request, 'ListMultipartUploadsResult', {
    Bucket: request.bucketName,
    ...query.echo(),
    KeyMarker: query.encode(marker),
    UploadIdMarker: uploadIdMarker,
    NextKeyMarker: query.encode(last?.name),
    NextUploadIdMarker: last?.value?.id,
    MaxUploads: limit,
    IsTruncated: last !== undefined,
    Upload: page.entries.map(
      ({ name, value }) =>
        value && {
          Key: query.encode(name),
          UploadId: value.id,
          Initiator: query.owner(value.by),
          Owner: query.owner(value.owner ?? value.by),
          StorageClass: 'STANDARD',
          Initiated: isoTime(value.startedAt),
          ChecksumAlgorithm: value.notes?.algorithm,
          ChecksumType: value.notes?.type,
        },
    ),
    CommonPrefixes: query.folders(page.entries),
  });
}
