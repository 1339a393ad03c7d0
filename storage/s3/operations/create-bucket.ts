import { isIP } from 'node:net';
import type { S3Action } from '../../../shared/access/actions.ts';
import { creatorIn } from '../../../shared/access/owners.ts';
import { refuseIfDenied } from '../../../shared/access/side-effects.ts';
import { createContext } from '../../../shared/catalog/contexts.ts';
import { type DocumentType, readDocument, stageDocument } from '../../../shared/catalog/documents.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import { findChild, parentScope, type Scope } from '../../../shared/catalog/scope.ts';
import { isKind, quoted, SkepError } from '../../../shared/errors.ts';
import { tokenSegmentOf } from '../../../shared/identity/authenticate.ts';
import { reaches } from '../../../shared/identity/realms.ts';
import { checkQuota } from '../../../shared/quota/check.ts';
import { BUCKET_ACL, OWNERSHIP, OWNERSHIPS } from '../../../shared/s3/acl.ts';
import { hasObjectLock, OBJECT_LOCK } from '../../../shared/s3/object-lock.ts';
import { answer } from '../../http/exchange.ts';
import { accessTo, permit } from '../auth/permit.ts';
import { invalidArgument, notImplemented } from '../errors.ts';
import { aclInHeaders, resolveAcl } from '../grants.ts';
import { readDocumentBody } from '../payload.ts';
import { choiceOf, flagOf, type S3Request } from '../request.ts';
import { parseXml } from '../wire/xml-reader.ts';
import { aclWithEnforcedOwnership } from './acl.ts';
import { DEFAULT_REGION, ownedByCaller, REGION, requireDomain } from './buckets.ts';
import { checkVersioning, versioningHeader } from './versioning.ts';

/** Amazon's rules, so that the name works as a host name in every client. Buckets made by SCSP keep their names. */
function checkBucketName(name: string): void {
  if (/^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/.test(name) && !/\.[.-]|-\./.test(name) && !isIP(name)) return;
  const rule = 'It must be 3 to 63 lower-case letters, digits, dots and hyphens that form a host name';
  throw new SkepError('badContextName', `${quoted(name)} is not a valid bucket name. ${rule}.`);
}

async function requestedRegion(request: S3Request): Promise<string | undefined> {
  const body = await readDocumentBody(request);
  if (body.length === 0) return undefined;
  const xml = parseXml(body, 'CreateBucketConfiguration');
  const other = xml.children.find(({ name }) => name !== 'LocationConstraint');
  if (other) throw notImplemented(`${quoted(other.name)} in CreateBucketConfiguration`);
  const region = xml.child('LocationConstraint')?.text.trim() ?? '';
  if (!/^[\w.:-]{0,64}$/.test(region)) throw invalidArgument(`${quoted(region)} is not the name of a region.`);
  return region === '' || region === DEFAULT_REGION ? undefined : region;
}

/** The documents that a new bucket is to have. */
type Documents = Map<DocumentType<unknown>, unknown>;

/** What it would take to give a bucket each document later. Making it with one is no way round a Deny of that. */
const SETTERS: [DocumentType<unknown>, S3Action][] = [
  [BUCKET_ACL, 's3:PutBucketAcl'],
  [OWNERSHIP, 's3:PutBucketOwnershipControls'],
  [OBJECT_LOCK, 's3:PutBucketObjectLockConfiguration'],
  [OBJECT_LOCK, 's3:PutBucketVersioning'],
];

/** Making one's own bucket again, as it is, succeeds and changes nothing. */
async function requireSameBucket(request: S3Request, bucket: Context, asked: Documents): Promise<void> {
  const stored = async (type: DocumentType<unknown>): Promise<string> =>
    JSON.stringify(await readDocument(request.services, bucket, type));
  const [acl, ownership] = [asked.get(BUCKET_ACL), asked.get(OWNERSHIP)];
  const same =
    JSON.stringify(acl) === (await stored(BUCKET_ACL)) &&
    (!ownership || JSON.stringify(ownership) === (await stored(OWNERSHIP))) &&
    (!asked.get(OBJECT_LOCK) || hasObjectLock(bucket));
  const own = ownedByCaller(request, bucket);
  if (own && same) return;
  throw new SkepError('nameTaken', `The bucket "${bucket.name}" already exists${own ? ', with other settings' : ''}.`);
}

async function makeBucket(
  request: S3Request,
  domain: Scope,
  owner: Context['owner'],
  documents: Documents,
): Promise<Scope> {
  const { services, record, bucketName: name } = request;
  if (name === (await tokenSegmentOf(services, domain))) {
    throw new SkepError('badContextName', `The name "${name}" is the domain's token path.`);
  }
  for (const [type, action] of SETTERS) {
    if (documents.get(type) === undefined) continue;
    await refuseIfDenied(services, record, { ...accessTo(request, action), scope: domain, bucket: name });
  }
  await checkQuota(request, domain, 'write');
  const locked = documents.get(OBJECT_LOCK) !== undefined;
  const given = { name, owner, modifiedBy: owner, headers: locked ? versioningHeader('enabled') : [] };
  try {
    return await createContext(services, domain, given, {
      async alongside(batch, context) {
        if (locked) await checkVersioning(request, domain, context, 'enabled');
        for (const [type, value] of documents) if (value !== undefined) stageDocument(batch, context, type.name, value);
      },
    });
  } catch (error) {
    // The workers of one tool may all try at once.
    const winner = isKind(error, 'nameTaken') && (await findChild(services, domain, name));
    if (!winner) throw error;
    await requireSameBucket(request, winner.context, documents);
    return winner;
  }
}

export async function createBucket(request: S3Request): Promise<void> {
  const { record, bucketName: name } = request;
  const { bucket } = request.scope;
  const domain = bucket ? parentScope(request.scope) : request.scope;
  record.action = 's3:CreateBucket';
  // Tools make sure of their bucket before each upload, with keys that may not make any other.
  if (!bucket || !reaches(record.caller, domain) || !ownedByCaller(request, bucket)) {
    await permit(request, { ...accessTo(request, 's3:CreateBucket'), scope: domain, bucket: name });
  }
  requireDomain(request);
  if (!bucket) checkBucketName(name);
  const owner = creatorIn(domain, record);
  const wish = aclInHeaders(request);
  const acl = wish && (await resolveAcl({ ...request, scope: domain }, wish, owner));
  const ownership = choiceOf(request, 'x-amz-object-ownership', OWNERSHIPS);
  if (acl && ownership === 'BucketOwnerEnforced') throw aclWithEnforcedOwnership();
  const documents: Documents = new Map();
  documents
    .set(BUCKET_ACL, acl)
    .set(OWNERSHIP, ownership)
    .set(REGION, await requestedRegion(request));
  if (flagOf(request, 'x-amz-bucket-object-lock-enabled')) documents.set(OBJECT_LOCK, {});
  if (bucket) await requireSameBucket(request, bucket, documents);
  else record.scope = await makeBucket(request, domain, owner, documents);
  answer(request, 200, { Location: `/${encodeURIComponent(name)}` });
}
