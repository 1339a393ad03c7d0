import type { S3Action } from '../../shared/access/actions.ts';
import { type Access, isAllowed } from '../../shared/access/authorize.ts';
import { allVersions, findObject } from '../../shared/catalog/object-lookup.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import { isKind, quoted, SkepError } from '../../shared/errors.ts';
import { headerValue } from '../../shared/headers.ts';
import { timeOf } from '../../shared/ids.ts';
import { s3VersionId } from '../../shared/s3/etag.ts';
import { type ObjectRevision, reviseObject } from '../objects/copy-object.ts';
import { accessTo, type KnownFacts, permit } from './auth/permit.ts';
import { type S3Request, versionIdOf } from './request.ts';

/** The action that takes the place of another when the request names a version. */
const ON_VERSION: Partial<Record<S3Action, S3Action>> = {
  's3:GetObject': 's3:GetObjectVersion',
  's3:GetObjectAttributes': 's3:GetObjectVersionAttributes',
  's3:GetObjectTagging': 's3:GetObjectVersionTagging',
  's3:PutObjectTagging': 's3:PutObjectVersionTagging',
  's3:DeleteObjectTagging': 's3:DeleteObjectVersionTagging',
  's3:GetObjectAcl': 's3:GetObjectVersionAcl',
  's3:PutObjectAcl': 's3:PutObjectVersionAcl',
  's3:DeleteObject': 's3:DeleteObjectVersion',
};

export const actionOn = (action: S3Action, versionId: string | undefined): S3Action =>
  (versionId !== undefined && ON_VERSION[action]) || action;

export interface ObjectAddress {
  scope: Scope;
  key: string;
  versionId: string | undefined;
}

const markerHeaders = (marker: Version | undefined): Record<string, string> => ({
  'x-amz-delete-marker': String(marker !== undefined),
  ...(marker && { 'x-amz-version-id': s3VersionId(marker) }),
});

async function absence({ services }: S3Request, address: ObjectAddress, named?: Version): Promise<SkepError> {
  const { scope, key, versionId } = address;
  if (named) {
    const headers = {
      ...markerHeaders(named),
      'Last-Modified': new Date(timeOf(named.id)).toUTCString(),
      Allow: 'DELETE',
    };
    return new SkepError('methodNotAllowed', 'That version is a delete marker.', { headers });
  }
  if (versionId !== undefined) return new SkepError('noSuchVersion', `${quoted(key)} has no version ${versionId}.`);
  const versioned = headerValue(scope.context.headers, 'policy-versioning') !== undefined;
  const newest = versioned ? (await allVersions(services, scope.context.uuid, key).next()).value : undefined;
  const headers = markerHeaders(newest?.marker ? newest : undefined);
  return new SkepError('noSuchObject', `There is no object with the key ${quoted(key)}.`, { headers });
}

/**
 * The version that an address means, once the caller may act on it: the very one whose tags and ACL were judged. That
 * it is missing is told only to a caller who could have had it, or who could list it.
 */
export async function admitAddress(
  request: S3Request,
  address: ObjectAddress,
  action: S3Action,
  known?: KnownFacts,
): Promise<Version> {
  const { services, record } = request;
  const { scope, key, versionId } = address;
  const found = await findObject(services, scope.context.uuid, key, versionId);
  const object = found?.marker ? undefined : found;
  const { facts } = accessTo(request, action, known);
  const access: Access = { scope, action: actionOn(action, versionId), name: key, version: versionId, object, facts };
  if (object) {
    await permit(request, access);
    return object;
  }
  record.action ??= access.action;
  const listing = versionId === undefined ? 's3:ListBucket' : 's3:ListBucketVersions';
  const lists = await isAllowed(services, record, {
    scope,
    action: listing,
    facts: (fact) => (fact === 'prefix' ? key : undefined),
  });
  if (!lists) await permit(request, access);
  throw await absence(request, address, found);
}

/** The same for the request's own object. */
export async function admitVersion(request: S3Request, action: S3Action, known?: KnownFacts): Promise<Version> {
  const address = { scope: request.scope, key: request.key, versionId: versionIdOf(request) };
  const version = await admitAddress(request, address, action, known);
  if (version.versioned) request.record.versionId = version.id;
  return version;
}

/** Changes the version that was admitted, and never one that has taken its place. */
export async function revise(request: S3Request, { id }: Version, change: ObjectRevision['change']): Promise<Version> {
  try {
    return await reviseObject(request.node, { scope: request.scope, name: request.key, versionId: id, change });
  } catch (error) {
    if (!isKind(error, 'noSuchVersion')) throw error;
    throw new SkepError('conflict', 'The object was replaced or deleted during this request. Try again.');
  }
}
