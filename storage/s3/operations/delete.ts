import type { S3Action } from '../../../shared/access/actions.ts';
import { isAllowed } from '../../../shared/access/authorize.ts';
import { groupBy, mapConcurrently } from '../../../shared/batches.ts';
import { checkObjectName } from '../../../shared/catalog/names.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import { SECOND } from '../../../shared/clock.ts';
import { asSkepError, SkepError } from '../../../shared/errors.ts';
import { awaitRemoteWrite } from '../../../shared/feeds/remote-write.ts';
import { timeOf } from '../../../shared/ids.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import { checkQuota } from '../../../shared/quota/check.ts';
import { s3VersionId } from '../../../shared/s3/etag.ts';
import { answer, type ResponseHeaders } from '../../http/exchange.ts';
import type { XmlFields } from '../../http/xml-writer.ts';
import { checkConditions } from '../../objects/conditions.ts';
import { deleteObject as removeObject } from '../../objects/delete-object.ts';
import { accessTo, permit } from '../auth/permit.ts';
import { validatorsOf } from '../metadata.ts';
import { probesObject } from '../new-object.ts';
import { readShortXml, readXml } from '../payload.ts';
import { answerXml, checkVersionId, headerOf, type S3Request } from '../request.ts';
import { actionOn } from '../versions.ts';
import { malformed, type XmlElement } from '../wire/xml-reader.ts';
import { bypassesGovernance } from './lock.ts';

const KEYS_AT_ONCE = 32;

interface Target {
  key: string;
  versionId: string | undefined;
  /** What the object must be for the delete to go ahead. */
  etag?: string;
  size?: string;
  modified?: string;
}

/** What is already gone needs no condition, so a delete can be sent again. */
function checkTarget({ etag, size, modified }: Target, found: Version | undefined): void {
  if (!found) return;
  checkConditions({ ifMatch: etag }, validatorsOf(found), 'write');
  const second = (time: number): number => Math.floor(time / SECOND);
  const sameTime = modified === undefined || second(Date.parse(modified)) === second(timeOf(found.id));
  if (sameTime && (size === undefined || size.trim() === String(found.size))) return;
  throw new SkepError('conditionFailed', 'The object does not have the size or the time that the delete expects.');
}

/** Returns the delete marker that was made or removed, if any. */
async function remove(request: S3Request, target: Target): Promise<Version | undefined> {
  const { services, scope, record } = request;
  const { key: name, versionId } = target;
  checkObjectName(name);
  checkVersionId(versionId);
  const permitOnTarget = (action: S3Action): Promise<unknown> =>
    permit(request, { ...accessTo(request, actionOn(action, versionId)), name, version: versionId });
  await permitOnTarget('s3:DeleteObject');
  if ([target.etag, target.size, target.modified].some(probesObject)) await permitOnTarget('s3:GetObject');
  await checkQuota(request, scope, 'delete');
  const deleted = await removeObject(request.node, {
    scope,
    name,
    versionId,
    by: record.caller,
    bypassGovernance: await bypassesGovernance(request, name, versionId),
    precondition: (found) => checkTarget(target, found),
  });
  await awaitRemoteWrite(services, record, scope, name);
  return deleted.marker ?? (deleted.target?.marker ? deleted.target : undefined);
}

export async function deleteObject(request: S3Request): Promise<void> {
  const versionId = request.args.get('versionid');
  const marker = await remove(request, {
    key: request.key,
    versionId,
    etag: headerOf(request, 'if-match'),
    size: headerOf(request, 'x-amz-if-match-size'),
    modified: headerOf(request, 'x-amz-if-match-last-modified-time'),
  });
  const id = versionId ?? (marker && s3VersionId(marker));
  const headers: ResponseHeaders = {
    ...(id && { 'x-amz-version-id': id }),
    ...(marker && { 'x-amz-delete-marker': 'true' }),
  };
  request.record.versionId = id;
  answer(request, 204, headers);
}

const parseTarget = (xml: XmlElement): Target => ({
  key: xml.only('Key', 'VersionId', 'ETag', 'Size', 'LastModifiedTime').required('Key').text,
  versionId: xml.child('VersionId')?.text.trim() || undefined,
  etag: xml.child('ETag')?.text,
  size: xml.child('Size')?.text,
  modified: xml.child('LastModifiedTime')?.text,
});

/** Each key is allowed, and succeeds, on its own. */
export async function deleteObjects(request: S3Request): Promise<void> {
  const { services, record } = request;
  // A long list is work for each key, which a stranger should not be able to ask for.
  const known =
    record.caller || (await isAllowed(services, record, { ...accessTo(request, 's3:DeleteObject'), name: '*' }));
  const xml = (await (known ? readXml : readShortXml)(request, 'Delete')).only('Object', 'Quiet');
  const [targets, quiet] = [xml.all('Object').map(parseTarget), xml.child('Quiet')?.flag()];
  if (targets.length === 0 || targets.length > S3_LIMITS.keysPerDelete)
    throw malformed(`it must have 1 to ${S3_LIMITS.keysPerDelete} Object elements`);
  const [deleted, errors] = [new Map<Target, XmlFields>(), new Map<Target, XmlFields>()];
  // The versions of one key go in turn, as they would only get in each other's way.
  await mapConcurrently([...groupBy(targets, ({ key }) => key).values()], KEYS_AT_ONCE, async (group) => {
    for (const target of group) {
      const named = { Key: target.key, VersionId: target.versionId };
      try {
        const marker = await remove(request, target);
        deleted.set(target, {
          ...named,
          DeleteMarker: marker && true,
          DeleteMarkerVersionId: marker && s3VersionId(marker),
        });
      } catch (err) {
        const { status, s3Code, message } = asSkepError(err);
        if (status === 500) services.log.error({ err, request: record.id }, 'A key was not deleted');
        errors.set(target, { ...named, Code: s3Code, Message: message });
      }
    }
  });
  record.tags = { ...record.tags, deleted: String(deleted.size), failed: String(errors.size) };
  answerXml(request, 'DeleteResult', {
    Deleted: quiet ? undefined : targets.map((target) => deleted.get(target)),
    Error: targets.map((target) => errors.get(target)),
  });
}
