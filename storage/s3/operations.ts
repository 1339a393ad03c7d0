import type { S3Action } from '../../shared/access/actions.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import { quoted, SkepError } from '../../shared/errors.ts';
import { checkQuota } from '../../shared/quota/check.ts';
import type { Operation as Use } from '../../shared/quota/quota.ts';
import { accessTo, permit } from './auth/permit.ts';
import { notImplemented } from './errors.ts';
import * as acl from './operations/acl.ts';
import * as buckets from './operations/buckets.ts';
import { completeMultipartUpload } from './operations/complete.ts';
import { publicAccessBlock } from './operations/configuration.ts';
import { copyObject } from './operations/copy.ts';
import { cors } from './operations/cors.ts';
import { createBucket } from './operations/create-bucket.ts';
import { deleteObject, deleteObjects } from './operations/delete.ts';
import { postObject } from './operations/form.ts';
import { lifecycle } from './operations/lifecycle.ts';
import * as listings from './operations/listings.ts';
import * as lock from './operations/lock.ts';
import * as multipart from './operations/multipart.ts';
import * as policy from './operations/policy.ts';
import { getObject, getObjectAttributes } from './operations/read.ts';
import * as tagging from './operations/tagging.ts';
import { getBucketVersioning, putBucketVersioning } from './operations/versioning.ts';
import { putObject } from './operations/write.ts';
import { headerOf, type S3Request } from './request.ts';
import { UNSUPPORTED_ARGUMENTS } from './unsupported.ts';
import { admitVersion } from './versions.ts';

type Serve = (request: S3Request, action: S3Action) => Promise<void>;

/** Asks for the action on the bucket or the key. `use` is what a quota may forbid. */
const gated =
  (run: (request: S3Request) => Promise<void>, use?: Use): Serve =>
  async (request, action) => {
    await permit(request, accessTo(request, action));
    if (use) await checkQuota(request, request.scope, use);
    await run(request);
  };

/** Finds the version that is meant, and asks for the action on that. */
const onVersion =
  (run: (request: S3Request, version: Version) => Promise<void>, use?: Use): Serve =>
  async (request, action) => {
    const version = await admitVersion(request, action);
    if (use) await checkQuota(request, request.scope, use);
    await run(request, version);
  };

/** For an operation that asks for the action itself, because what it must ask depends on what it is sent. */
const selfGated = (run: (request: S3Request) => Promise<void>): Serve => run;

type Row = [name: string, route: string, action: S3Action, serve: Serve, audit?: string];

// biome-ignore format: a row for each operation
const ROWS: Row[] = [
  ['ListBuckets', 'GET /', 's3:ListAllMyBuckets', selfGated(buckets.listBuckets), 'LIST_BUCKETS'],

  ['CreateBucket', 'PUT /bucket', 's3:CreateBucket', selfGated(createBucket)],
  ['HeadBucket', 'HEAD /bucket', 's3:ListBucket', gated(buckets.headBucket)],
  ['DeleteBucket', 'DELETE /bucket', 's3:DeleteBucket', gated(buckets.deleteBucket, 'delete')],
  ['GetBucketLocation', 'GET /bucket?location', 's3:GetBucketLocation', gated(buckets.getBucketLocation)],
  ['GetBucketVersioning', 'GET /bucket?versioning', 's3:GetBucketVersioning', gated(getBucketVersioning)],
  ['PutBucketVersioning', 'PUT /bucket?versioning', 's3:PutBucketVersioning', gated(putBucketVersioning)],

  ['ListObjects', 'GET /bucket', 's3:ListBucket', gated(listings.listObjectsV1, 'read'), 'LIST_OBJECTS'],
  ['ListObjectsV2', 'GET /bucket?list-type', 's3:ListBucket', gated(listings.listObjectsV2, 'read'), 'LIST_OBJECTS'],
  ['ListObjectVersions', 'GET /bucket?versions', 's3:ListBucketVersions', gated(listings.listObjectVersions, 'read'), 'LIST_OBJECTS'],
  ['ListMultipartUploads', 'GET /bucket?uploads', 's3:ListBucketMultipartUploads', gated(listings.listMultipartUploads, 'read'), 'LIST_MULTIPARTS'],

  ['GetBucketPolicy', 'GET /bucket?policy', 's3:GetBucketPolicy', gated(policy.getBucketPolicy), 'POLICY_GET'],
  ['PutBucketPolicy', 'PUT /bucket?policy', 's3:PutBucketPolicy', gated(policy.putBucketPolicy), 'POLICY_PUT'],
  ['DeleteBucketPolicy', 'DELETE /bucket?policy', 's3:DeleteBucketPolicy', gated(policy.deleteBucketPolicy), 'POLICY_DELETE'],
  ['GetBucketPolicyStatus', 'GET /bucket?policyStatus', 's3:GetBucketPolicyStatus', gated(policy.getBucketPolicyStatus), 'POLICY_GET'],
  ['GetBucketAcl', 'GET /bucket?acl', 's3:GetBucketAcl', gated(acl.getBucketAcl), 'ACL'],
  ['PutBucketAcl', 'PUT /bucket?acl', 's3:PutBucketAcl', gated(acl.putBucketAcl), 'ACL'],
  ['GetBucketOwnershipControls', 'GET /bucket?ownershipControls', 's3:GetBucketOwnershipControls', gated(acl.ownershipControls.get)],
  ['PutBucketOwnershipControls', 'PUT /bucket?ownershipControls', 's3:PutBucketOwnershipControls', gated(acl.ownershipControls.put)],
  ['DeleteBucketOwnershipControls', 'DELETE /bucket?ownershipControls', 's3:PutBucketOwnershipControls', gated(acl.ownershipControls.remove)],
  ['GetPublicAccessBlock', 'GET /bucket?publicAccessBlock', 's3:GetBucketPublicAccessBlock', gated(publicAccessBlock.get)],
  ['PutPublicAccessBlock', 'PUT /bucket?publicAccessBlock', 's3:PutBucketPublicAccessBlock', gated(publicAccessBlock.put)],
  ['DeletePublicAccessBlock', 'DELETE /bucket?publicAccessBlock', 's3:PutBucketPublicAccessBlock', gated(publicAccessBlock.remove)],

  ['GetBucketCors', 'GET /bucket?cors', 's3:GetBucketCORS', gated(cors.get)],
  ['PutBucketCors', 'PUT /bucket?cors', 's3:PutBucketCORS', gated(cors.put)],
  ['DeleteBucketCors', 'DELETE /bucket?cors', 's3:PutBucketCORS', gated(cors.remove)],
  ['GetBucketLifecycleConfiguration', 'GET /bucket?lifecycle', 's3:GetLifecycleConfiguration', gated(lifecycle.get)],
  ['PutBucketLifecycleConfiguration', 'PUT /bucket?lifecycle', 's3:PutLifecycleConfiguration', gated(lifecycle.put)],
  ['DeleteBucketLifecycle', 'DELETE /bucket?lifecycle', 's3:PutLifecycleConfiguration', gated(lifecycle.remove)],
  ['GetBucketTagging', 'GET /bucket?tagging', 's3:GetBucketTagging', gated(tagging.bucketTagging.get)],
  ['PutBucketTagging', 'PUT /bucket?tagging', 's3:PutBucketTagging', gated(tagging.bucketTagging.put)],
  ['DeleteBucketTagging', 'DELETE /bucket?tagging', 's3:PutBucketTagging', gated(tagging.bucketTagging.remove)],
  ['GetObjectLockConfiguration', 'GET /bucket?object-lock', 's3:GetBucketObjectLockConfiguration', gated(lock.getObjectLockConfiguration)],
  ['PutObjectLockConfiguration', 'PUT /bucket?object-lock', 's3:PutBucketObjectLockConfiguration', gated(lock.putObjectLockConfiguration)],

  ['GetObject', 'GET /bucket/key', 's3:GetObject', onVersion(getObject, 'read')],
  ['HeadObject', 'HEAD /bucket/key', 's3:GetObject', onVersion(getObject, 'read')],
  ['GetObjectAttributes', 'GET /bucket/key?attributes', 's3:GetObjectAttributes', onVersion(getObjectAttributes, 'read')],
  ['PutObject', 'PUT /bucket/key', 's3:PutObject', selfGated(putObject)],
  ['PostObject', 'POST /bucket', 's3:PutObject', selfGated(postObject)],
  ['CopyObject', 'PUT /bucket/key with x-amz-copy-source', 's3:PutObject', selfGated(copyObject), 'COPY'],
  ['DeleteObject', 'DELETE /bucket/key', 's3:DeleteObject', selfGated(deleteObject)],
  ['DeleteObjects', 'POST /bucket?delete', 's3:DeleteObject', selfGated(deleteObjects), 'MULTI_DELETE'],

  ['GetObjectAcl', 'GET /bucket/key?acl', 's3:GetObjectAcl', onVersion(acl.getObjectAcl), 'ACL'],
  ['PutObjectAcl', 'PUT /bucket/key?acl', 's3:PutObjectAcl', onVersion(acl.putObjectAcl), 'ACL'],
  ['GetObjectTagging', 'GET /bucket/key?tagging', 's3:GetObjectTagging', onVersion(tagging.getObjectTagging, 'read')],
  ['PutObjectTagging', 'PUT /bucket/key?tagging', 's3:PutObjectTagging', selfGated(tagging.putObjectTagging)],
  ['DeleteObjectTagging', 'DELETE /bucket/key?tagging', 's3:DeleteObjectTagging', onVersion(tagging.deleteObjectTagging, 'delete')],
  ['GetObjectRetention', 'GET /bucket/key?retention', 's3:GetObjectRetention', onVersion(lock.getObjectRetention)],
  ['PutObjectRetention', 'PUT /bucket/key?retention', 's3:PutObjectRetention', selfGated(lock.putObjectRetention)],
  ['GetObjectLegalHold', 'GET /bucket/key?legal-hold', 's3:GetObjectLegalHold', onVersion(lock.getObjectLegalHold)],
  ['PutObjectLegalHold', 'PUT /bucket/key?legal-hold', 's3:PutObjectLegalHold', selfGated(lock.putObjectLegalHold)],

  ['CreateMultipartUpload', 'POST /bucket/key?uploads', 's3:PutObject', selfGated(multipart.createMultipartUpload), 'MULTIPART_INITIATE'],
  ['UploadPart', 'PUT /bucket/key?uploadId', 's3:PutObject', gated(multipart.uploadPart), 'MULTIPART_PUT'],
  ['UploadPartCopy', 'PUT /bucket/key?uploadId with x-amz-copy-source', 's3:PutObject', selfGated(multipart.uploadPartCopy), 'MULTIPART_COPY'],
  ['CompleteMultipartUpload', 'POST /bucket/key?uploadId', 's3:PutObject', gated(completeMultipartUpload, 'write'), 'MULTIPART_COMPLETE'],
  ['AbortMultipartUpload', 'DELETE /bucket/key?uploadId', 's3:AbortMultipartUpload', gated(multipart.abortMultipartUpload, 'delete'), 'MULTIPART_ABORT'],
  ['ListParts', 'GET /bucket/key?uploadId', 's3:ListMultipartUploadParts', gated(multipart.listParts, 'read'), 'LIST_MULTIPART'],
];

export interface Operation {
  /** Amazon's name for it. */
  name: string;
  route: string;
  action: S3Action;
  serve: Serve;
  /** Its name in the audit log, where that is not the method. */
  audit?: string;
}

export const OPERATIONS: Operation[] = ROWS.map(([name, route, action, serve, audit]) => ({
  name,
  route,
  action,
  serve,
  audit,
}));

const BY_ROUTE = new Map(OPERATIONS.map((operation) => [operation.route, operation]));

/** The arguments that choose an operation, by their lower-case names. */
const SELECTORS = new Map(
  OPERATIONS.flatMap(({ route }) => /\?([\w-]+)/.exec(route)?.[1] ?? []).map((name) => [name.toLowerCase(), name]),
);

/** The arguments that may be sent without a value and select nothing. */
const MAY_BE_EMPTY =
  /^(x-amz-|response-|max-)|^(prefix|delimiter|start-after|encoding-type|continuation-token|.*marker|versionid)$/;

function selectorOf({ args, record, key }: S3Request): string {
  // On a read of an object, an unknown argument is someone's way round a cache.
  const readsObject = key !== '' && (record.method === 'GET' || record.method === 'HEAD');
  let selector = '';
  for (const [given, value] of args.entries) {
    const name = given.toLowerCase();
    const known = SELECTORS.get(name);
    if (known) selector += `?${known}`;
    else if (
      readsObject ? name === 'torrent' : UNSUPPORTED_ARGUMENTS.has(name) || (value === '' && !MAY_BE_EMPTY.test(name))
    ) {
      // Never the plain operation instead: `DELETE /bucket?website` must not delete the bucket.
      throw notImplemented(quoted(`?${given}`));
    }
  }
  return selector;
}

export function operationOf(request: S3Request): Operation {
  const { record, bucketName, key, args } = request;
  const path = key ? ' /bucket/key' : bucketName ? ' /bucket' : ' /';
  const route = record.method + path + selectorOf(request);
  const writes = record.method === 'PUT' && key !== '';
  const copies = writes && headerOf(request, 'x-amz-copy-source') !== undefined;
  const operation = BY_ROUTE.get(copies ? `${route} with x-amz-copy-source` : route);
  if (!operation) throw new SkepError('methodNotAllowed', `S3 has no operation ${route.slice(0, 200)}.`);
  if (writes && !route.includes('?') && (args.has('partnumber') || args.has('versionid'))) {
    throw new SkepError('badArgument', 'A PUT of a whole object takes neither partNumber nor versionId.');
  }
  return operation;
}
