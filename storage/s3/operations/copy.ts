import { Arguments, decodePercent } from '../../../shared/arguments.ts';
import { checkObjectName } from '../../../shared/catalog/names.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import { parentScope, type Scope } from '../../../shared/catalog/scope.ts';
import { SkepError } from '../../../shared/errors.ts';
import { fromWire } from '../../../shared/headers.ts';
import { timeOf } from '../../../shared/ids.ts';
import { isoTime } from '../../../shared/iso-time.ts';
import { checkQuota } from '../../../shared/quota/check.ts';
import type { S3Fields, Tag } from '../../../shared/s3/fields.ts';
import type { ResponseHeaders } from '../../http/exchange.ts';
import { checkConditions, conditionsFrom } from '../../objects/conditions.ts';
import { copyObject as storeCopy } from '../../objects/copy-object.ts';
import { readContent } from '../../objects/read-object.ts';
import { locate, requireBucket } from '../address.ts';
import { checkExpectedOwner, type KnownFacts, permit, permitWithWrite } from '../auth/permit.ts';
import { algorithmNamed, checksumElements, checksumOf, typeOf } from '../checksums.ts';
import { invalidArgument, invalidRequest } from '../errors.ts';
import { descriptiveHeaders, quotedEtag, validatorsOf } from '../metadata.ts';
import { admitNewObject, withS3, writePrecondition, written } from '../new-object.ts';
import { answerXml, checkVersionId, choiceOf, headerOf, type S3Request } from '../request.ts';
import { actionOn, admitAddress } from '../versions.ts';
import { tagFacts } from './tagging.ts';

const DIRECTIVES = ['COPY', 'REPLACE'] as const;

export interface SourceName {
  bucketName: string;
  key: string;
  versionId: string | undefined;
}

export interface Source {
  scope: Scope;
  version: Version;
}

export function sourceName(request: S3Request): SourceName {
  const text = fromWire(headerOf(request, 'x-amz-copy-source') ?? '');
  const [, path = '', query] = /^(.*?)(?:\?(versionId=[^?]*))?$/s.exec(text) ?? [];
  const [, bucketName, key] = /^\/?([^/]+)\/(.+)$/s.exec(decodePercent(path, 'x-amz-copy-source')) ?? [];
  if (!bucketName || !key) throw invalidArgument('x-amz-copy-source must be bucket/key, percent-encoded.');
  checkObjectName(key);
  return { bucketName, key, versionId: checkVersionId(new Arguments(query ?? '').get('versionid')) };
}

/** One spelling, so that no other way of writing the source gets round a policy's condition. */
export const sourceFacts = ({ bucketName, key }: SourceName): KnownFacts => ({
  'x-amz-copy-source': `${bucketName}/${key}`,
});

/** The source of a copy, in the request's domain, if the caller may read it and its conditions hold. */
export async function admitSource(request: S3Request, { bucketName, key, versionId }: SourceName): Promise<Source> {
  const { services } = request;
  const scope = await locate(services, parentScope(request.scope), bucketName);
  requireBucket(scope, bucketName);
  const version = await admitAddress(request, { scope, key, versionId }, 's3:GetObject').catch((error: unknown) => {
    const isMarker = error instanceof SkepError && error.kind === 'methodNotAllowed';
    throw isMarker ? invalidRequest('The source of a copy cannot be a delete marker.') : error;
  });
  checkExpectedOwner(request, scope, 'x-amz-source-expected-bucket-owner');
  await checkQuota(request, scope, 'read');
  const conditions = conditionsFrom((name) => headerOf(request, name), 'x-amz-copy-source-');
  if (!checkConditions(conditions, validatorsOf(version), 'read')) {
    throw new SkepError('conditionFailed', 'The source has not changed, and the conditions ask for one that has.');
  }
  return { scope, version };
}

export const sourceHeaders = ({ version }: Source): ResponseHeaders =>
  version.versioned ? { 'x-amz-copy-source-version-id': version.id } : {};

/** A copy within a bucket shares its source's bytes, and so its ETag and parts. Any other is one plain object. */
async function contentFields(request: S3Request, { scope, version }: Source): Promise<S3Fields> {
  const { etag, parts, checksum } = version.s3 ?? {};
  const shares = scope.context.uuid === request.scope.context.uuid;
  const algorithm = algorithmNamed(headerOf(request, 'x-amz-checksum-algorithm'));
  const whole = checksum && typeOf(checksum) === 'FULL_OBJECT' ? checksum : undefined;
  if (!algorithm || algorithm === whole?.algorithm) return shares ? { etag, parts, checksum } : { checksum: whole };
  const fresh = await checksumOf(algorithm, readContent(request.node, version));
  return shares ? { etag, parts: parts && { sizes: parts.sizes }, checksum: fresh } : { checksum: fresh };
}

/** Tags can decide who has access, so taking them along is allowed like reading and setting them. */
async function copiedTags(
  request: S3Request,
  { key, versionId }: SourceName,
  { scope, version }: Source,
): Promise<Tag[] | undefined> {
  const tags = version.s3?.tags;
  if (!tags) return undefined;
  const action = actionOn('s3:GetObjectTagging', versionId);
  await permit(request, { scope, action, name: key, version: versionId, object: version });
  await permitWithWrite(request, 's3:PutObjectTagging', tagFacts(tags));
  return tags;
}

export async function copyObject(request: S3Request): Promise<void> {
  const name = sourceName(request);
  const replacesMetadata = choiceOf(request, 'x-amz-metadata-directive', DIRECTIVES) === 'REPLACE';
  const replacesTags = choiceOf(request, 'x-amz-tagging-directive', DIRECTIVES) === 'REPLACE';
  const object = await admitNewObject(request, sourceFacts(name));
  const source = await admitSource(request, name);
  const toItself = name.bucketName === request.bucketName && name.key === request.key && name.versionId === undefined;
  const changes = ['x-amz-storage-class', 'x-amz-checksum-algorithm'].some((header) => headerOf(request, header));
  if (toItself && !replacesMetadata && !changes) {
    throw invalidRequest('A copy of an object onto itself must change its metadata: set x-amz-metadata-directive.');
  }
  await checkQuota(request, request.scope, 'write', source.version.size);
  const tags = replacesTags ? object.fields?.s3?.tags : await copiedTags(request, name, source);
  const version = await storeCopy(request.node, {
    ...object,
    source,
    headers: replacesMetadata ? object.headers : descriptiveHeaders(source.version.headers),
    fields: { ...object.fields, ...withS3(object, { tags, ...(await contentFields(request, source)) }) },
    precondition: writePrecondition(request),
  });
  answerXml(
    request,
    'CopyObjectResult',
    { LastModified: isoTime(timeOf(version.id)), ETag: quotedEtag(version), ...checksumElements(version.s3?.checksum) },
    { ...(await written(request, version)), ...sourceHeaders(source) },
  );
}
