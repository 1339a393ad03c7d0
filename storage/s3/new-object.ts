import type { Version } from '../../shared/catalog/rows.ts';
import type { WriteIntent } from '../../shared/catalog/upload-rows.ts';
import { quoted, SkepError } from '../../shared/errors.ts';
import { awaitRemoteWrite } from '../../shared/feeds/remote-write.ts';
import { sameUser } from '../../shared/identity/principal.ts';
import type { Grant } from '../../shared/s3/acl.ts';
import type { S3Fields } from '../../shared/s3/fields.ts';
import type { ResponseHeaders } from '../http/exchange.ts';
import { checkConditions } from '../objects/conditions.ts';
import type { Precondition } from '../objects/stage-write.ts';
import { accessTo, type KnownFacts, permit, permitWithWrite } from './auth/permit.ts';
import { aclInHeaders, newObjectAcl } from './grants.ts';
import { requestedHeaders, validatorsOf, versionHeader } from './metadata.ts';
import { addExpirationHeader, hasLifecycle } from './operations/lifecycle.ts';
import { lockFacts, requestedLock, requireObjectLock } from './operations/lock.ts';
import { requestedTags, tagFacts } from './operations/tagging.ts';
import { headerOf, type S3Request } from './request.ts';

export type NewObject = WriteIntent & Pick<S3Request, 'scope'>;

/**
 * What a put, a copy, a form or a multipart upload asks the new object to be, once the caller is allowed each part of
 * that. It takes PutObject, and the action for each of tags, a lock and an ACL that reaches a third party.
 */
export async function admitNewObject(request: S3Request, facts?: KnownFacts): Promise<NewObject> {
  const { scope, key, record } = request;
  const [tags, lock, wish] = [requestedTags(request), requestedLock(request), aclInHeaders(request)];
  const known = tags || lock ? { ...facts, ...tagFacts(tags), ...lockFacts(lock) } : (facts ?? {});
  await permit(request, accessTo(request, 's3:PutObject', known));
  await admitWriteConditions(request);
  if (tags) await permitWithWrite(request, 's3:PutObjectTagging', known);
  if (lock) requireObjectLock(request);
  if (lock?.mode) await permit(request, accessTo(request, 's3:PutObjectRetention', known));
  if (lock?.legalHold) await permit(request, accessTo(request, 's3:PutObjectLegalHold', known));
  const { owner, acl } = await newObjectAcl(request, wish);
  const isParty = ({ to }: Grant): boolean =>
    typeof to !== 'string' && (sameUser(to, record.caller) || sameUser(to, scope.context.owner));
  if (acl && !acl.every(isParty)) await permitWithWrite(request, 's3:PutObjectAcl', known);
  const s3 = tags || acl ? { tags, acl } : undefined;
  return { scope, name: key, by: record.caller, owner, headers: requestedHeaders(request), fields: { lock, s3 } };
}

/** The S3 fields of an intent, with those that its content adds. */
export const withS3 = ({ fields }: WriteIntent, added: S3Fields): Pick<Version, 's3'> => ({
  s3: { ...fields?.s3, ...added },
});

const conditionsOf = (request: S3Request): (string | undefined)[] => [
  headerOf(request, 'if-match'),
  headerOf(request, 'if-none-match'),
];

/** Whether a condition asks more about an object than that it is there. */
export const probesObject = (condition: string | undefined): boolean => condition !== undefined && condition !== '*';

/** An ETag is a digest of the content, so only one who may read the object may test a guess at it. */
export async function admitWriteConditions(request: S3Request): Promise<void> {
  if (conditionsOf(request).some(probesObject)) await permit(request, accessTo(request, 's3:GetObject'));
}

/** `If-Match` and `If-None-Match` on a write, which `admitWriteConditions` has passed. */
export function writePrecondition(request: S3Request): Precondition | undefined {
  const [ifMatch, ifNoneMatch] = conditionsOf(request);
  if (ifMatch === undefined && ifNoneMatch === undefined) return undefined;
  return (current) => {
    if (ifMatch !== undefined && !current) {
      throw new SkepError('noSuchObject', `There is no object with the key ${quoted(request.key)} to match.`);
    }
    checkConditions({ ifMatch, ifNoneMatch }, validatorsOf(current), 'write');
  };
}

/** Notes a finished write, and gives the headers that every answer to one has. */
export async function written(request: S3Request, version: Version): Promise<ResponseHeaders> {
  await awaitRemoteWrite(request.services, request.record, request.scope, request.key);
  const headers = versionHeader(version);
  if (version.versioned) request.record.versionId = version.id;
  if (hasLifecycle(request)) await addExpirationHeader(headers, request, version);
  return headers;
}
