import { decide } from '../../../shared/access/authorize.ts';
import { owns } from '../../../shared/access/evaluate.ts';
import { deleteContext } from '../../../shared/catalog/context-deletion.ts';
import { listChildren } from '../../../shared/catalog/contexts.ts';
import { type DocumentType, readDocument } from '../../../shared/catalog/documents.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import { isKind, SkepError } from '../../../shared/errors.ts';
import { asOwner } from '../../../shared/identity/principal.ts';
import { reaches, realmOf } from '../../../shared/identity/realms.ts';
import { isoTime } from '../../../shared/iso-time.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import { answer } from '../../http/exchange.ts';
import { accessTo, permit } from '../auth/permit.ts';
import { ownerFields } from '../metadata.ts';
import { answerXml, type S3Request } from '../request.ts';
import { nameInToken, tokenFor } from './listings.ts';

export const DEFAULT_REGION = 'us-east-1';
const BUCKETS_PER_READ = 500;
/** A page of one user's buckets ends early once it has passed over this many of other users'. */
const MAX_BUCKETS_READ = 100_000;

/** The region that a bucket's maker named. It is only given back: every region is served alike. */
export const REGION: DocumentType<string> = { name: 's3/region', compile: String };

export const ownedByCaller = ({ record, scope }: S3Request, context: Context): boolean =>
  owns(record.caller, { context, realm: realmOf(scope).uuid });

export function requireDomain({ scope }: S3Request): void {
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
  const limit = args.integer('max-buckets', 1, S3_LIMITS.bucketsPerPage) ?? S3_LIMITS.bucketsPerPage;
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
