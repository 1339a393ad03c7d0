import { isIP } from 'node:net';
import { decide } from '../../../shared/access/authorize.ts';
import { owns } from '../../../shared/access/evaluate.ts';
import { deleteContext } from '../../../shared/catalog/context-deletion.ts';
import { createContext, listChildren, updateContext } from '../../../shared/catalog/contexts.ts';
import { type DocumentType, readDocument, stageDocument } from '../../../shared/catalog/documents.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import { parentScope, type Scope } from '../../../shared/catalog/scope.ts';
import { versioningOf } from '../../../shared/catalog/versioning.ts';
import { isKind, SkepError } from '../../../shared/errors.ts';
import { mergeHeaders, type StoredHeaders } from '../../../shared/headers.ts';
import { tokenSegmentOf } from '../../../shared/identity/authenticate.ts';
import { asOwner } from '../../../shared/identity/principal.ts';
import { reaches, realmOf } from '../../../shared/identity/realms.ts';
import { checkQuota } from '../../../shared/quota/check.ts';
import { BUCKET_ACL, OWNERSHIP, OWNERSHIPS } from '../../../shared/s3/acl.ts';
import { hasObjectLock, OBJECT_LOCK } from '../../../shared/s3/object-lock.ts';
import { answer } from '../../http/exchange.ts';
import { accessTo, permit } from '../auth/permit.ts';
import { invalidArgument, notImplemented, quoted, s3Error } from '../errors.ts';
import { aclInHeaders, resolveAcl } from '../grants.ts';
import { ownerFields } from '../metadata.ts';
import { readDocumentBody, readXml } from '../payload.ts';
import { answerXml, choiceOf, flagOf, type S3Request } from '../request.ts';
import { parseXml } from '../wire/xml-reader.ts';
import { isoTime } from '../wire/xml-writer.ts';
import { aclWithEnforcedOwnership } from './acl.ts';
import { nameInToken, tokenFor } from './listings.ts';

const DEFAULT_REGION = 'us-east-1';
const MAX_BUCKETS_LISTED = 10_000;
const BUCKETS_PER_READ = 500;
/** A page of one user's buckets ends early once it has passed over this many of other users'. */
const MAX_BUCKETS_READ = 100_000;

/** The region that a bucket's maker named. It is only given back: every region is served alike. */
const REGION: DocumentType<string> = { name: 's3/region', compile: String };

const versioningHeader = (status: string): StoredHeaders => [['Policy-Versioning', status.toLowerCase()]];

const ownedByCaller = ({ record, scope }: S3Request, context: Context): boolean =>
  owns(record.caller, { context, realm: realmOf(scope).uuid });

function requireDomain({ scope }: S3Request): void {
  if (!scope.domain) throw new SkepError('noSuchContext', 'The Host names no domain, and there is no default domain.');
}

/** Everyone who is logged in sees their own buckets, unless a statement denies them the list. */
export async function listBuckets(request: S3Request): Promise<void> {
  const { services, record, scope, args } = request;
  const access = accessTo(request, 's3:ListAllMyBuckets');
  record.action = access.action;
  const { allowed: seesAll, ground } = await decide(services, record, access);
  if (!seesAll && (ground === 'statement' || !reaches(record.caller, scope))) await permit(request, access);
  requireDomain(request);
  const limit = args.integer('max-buckets', 1, MAX_BUCKETS_LISTED) ?? MAX_BUCKETS_LISTED;
  const [prefix, region] = [args.get('prefix')?.slice(0, 256), args.get('bucket-region')];
  const shown = async (bucket: Context): Promise<boolean> =>
    (seesAll || ownedByCaller(request, bucket)) && (!region || region === (await regionOf(request, bucket)));
  const buckets: Context[] = [];
  let marker: string | undefined = nameInToken(args.get('continuation-token') ?? '');
  for (
    let read = 0;
    marker !== undefined && buckets.length <= limit && read < MAX_BUCKETS_READ;
    read += BUCKETS_PER_READ
  ) {
    const range = { marker: marker || undefined, prefix, limit: BUCKETS_PER_READ };
    const page: Context[] = await listChildren(services, scope.context, range);
    for (const bucket of page) if (await shown(bucket)) buckets.push(bucket);
    marker = page.length === BUCKETS_PER_READ ? page.at(-1)?.name : undefined;
  }
  const next = buckets.length > limit ? buckets[limit - 1]?.name : marker;
  answerXml(request, 'ListAllMyBucketsResult', {
    Owner: ownerFields(record.caller),
    Buckets: {
      Bucket: buckets.slice(0, limit).map(({ name, createdAt }) => ({ Name: name, CreationDate: isoTime(createdAt) })),
    },
    ContinuationToken: next && tokenFor(next),
    Prefix: prefix,
  });
}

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

/** Refuses a status that the domain or the cluster would override. */
async function checkVersioning({ services }: S3Request, scope: Scope, context: Context, status: string): Promise<void> {
  const effective = await versioningOf(services, { ...scope, context });
  if (effective === status.toLowerCase()) return;
  throw s3Error('InvalidBucketState', `The policy of the domain or the cluster keeps versioning ${effective}.`);
}

/** Making one's own bucket again, as it is, succeeds and changes nothing. */
async function requireSameBucket(
  request: S3Request,
  bucket: Context,
  asked: Map<DocumentType<unknown>, unknown>,
): Promise<void> {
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

export async function createBucket(request: S3Request): Promise<void> {
  const { services, record, bucketName: name } = request;
  const { bucket } = request.scope;
  const domain = bucket ? parentScope(request.scope) : request.scope;
  record.action = 's3:CreateBucket';
  // Tools make sure of their bucket before each upload, with keys that may not make any other.
  if (!bucket || !reaches(record.caller, domain) || !ownedByCaller(request, bucket)) {
    await permit(request, { ...accessTo(request, 's3:CreateBucket'), scope: domain, bucket: name });
  }
  requireDomain(request);
  if (!bucket) checkBucketName(name);
  const owner = asOwner(record.caller) ?? domain.chain.findLast((context) => context.owner?.realm)?.owner;
  const wish = aclInHeaders(request);
  const acl = wish && (await resolveAcl({ ...request, scope: domain }, wish, owner));
  const ownership = choiceOf(request, 'x-amz-object-ownership', OWNERSHIPS);
  if (acl && ownership === 'BucketOwnerEnforced') throw aclWithEnforcedOwnership();
  const locked = flagOf(request, 'x-amz-bucket-object-lock-enabled');
  const documents = new Map<DocumentType<unknown>, unknown>([
    [BUCKET_ACL, acl],
    [OWNERSHIP, ownership],
    [OBJECT_LOCK, locked ? {} : undefined],
    [REGION, await requestedRegion(request)],
  ]);
  if (bucket) await requireSameBucket(request, bucket, documents);
  else {
    if (name === (await tokenSegmentOf(services, domain))) {
      throw new SkepError('badContextName', `The name "${name}" is the domain's token path.`);
    }
    await checkQuota(services, domain, 'write');
    const given = { name, owner, modifiedBy: owner, headers: locked ? versioningHeader('enabled') : [] };
    record.scope = await createContext(services, domain, given, {
      async alongside(batch, context) {
        if (locked) await checkVersioning(request, domain, context, 'enabled');
        for (const [type, value] of documents) if (value !== undefined) stageDocument(batch, context, type.name, value);
      },
    });
  }
  answer(request, 200, { Location: `/${encodeURIComponent(name)}` });
}

export async function deleteBucket(request: S3Request): Promise<void> {
  const { services, scope, record } = request;
  try {
    await deleteContext(services, scope, { recursive: 'no', requestId: record.id, by: asOwner(record.caller) });
  } catch (error) {
    if (!isKind(error, 'notEmpty')) throw error;
    throw new SkepError('notEmpty', 'The bucket is not empty. Delete its objects, versions and delete markers first.');
  }
  answer(request, 204, {});
}

const regionOf = async ({ services }: S3Request, bucket: Context): Promise<string> =>
  (await readDocument(services, bucket, REGION)) ?? DEFAULT_REGION;

export async function headBucket(request: S3Request): Promise<void> {
  answer(request, 200, { 'x-amz-bucket-region': await regionOf(request, request.scope.context) });
}

export async function getBucketLocation(request: S3Request): Promise<void> {
  const region = await regionOf(request, request.scope.context);
  answerXml(request, 'LocationConstraint', { '#text': region === DEFAULT_REGION ? '' : region });
}

const STATUSES = { enabled: 'Enabled', suspended: 'Suspended', disabled: undefined };

export async function getBucketVersioning(request: S3Request): Promise<void> {
  answerXml(request, 'VersioningConfiguration', {
    Status: STATUSES[await versioningOf(request.services, request.scope)],
  });
}

/** S3's versioning is SCSP's Policy-Versioning header. */
export async function putBucketVersioning(request: S3Request): Promise<void> {
  const { services, scope, record } = request;
  const xml = (await readXml(request, 'VersioningConfiguration')).only('Status', 'MfaDelete');
  if (xml.child('MfaDelete')?.oneOf(['Enabled', 'Disabled']) === 'Enabled') throw notImplemented('MFA delete');
  const status = xml.required('Status').oneOf(['Enabled', 'Suspended']);
  const change = async (context: Context): Promise<void> => {
    if (status === 'Suspended' && hasObjectLock(context)) {
      throw s3Error('InvalidBucketState', 'The bucket has object lock, so its versioning cannot be suspended.');
    }
    context.headers = mergeHeaders(context.headers, versioningHeader(status));
    context.modifiedBy = asOwner(record.caller);
    await checkVersioning(request, scope, context, status);
  };
  await updateContext(services, scope, change, { settle: true });
  answer(request, 200, {});
}
