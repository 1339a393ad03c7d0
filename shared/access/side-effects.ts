import type { Scope } from '../catalog/scope.ts';
import { headerValue, type StoredHeaders } from '../headers.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import { type Access, authorize, decide } from './authorize.ts';

/** Stands for all of a bucket's objects: only a resource that ends in `/*` matches it. */
const EVERY_NAME = '*';

/** For what another action includes: it needs no grant of its own, but a Deny of it holds. */
async function refuseIfDenied(services: Services, record: RequestRecord, access: Access): Promise<void> {
  if ((await decide(services, record, access)).ground === 'statement') await authorize(services, record, access);
}

/** What deleting a bucket with all that it holds takes, besides DeleteBucket. */
export async function authorizeRecursiveDelete(services: Services, record: RequestRecord, scope: Scope): Promise<void> {
  if (!scope.bucket) return;
  await authorize(services, record, { scope, action: 's3:ForceDeleteBucket' });
  for (const action of ['s3:DeleteObject', 's3:DeleteObjectVersion'] as const) {
    await refuseIfDenied(services, record, { scope, action, name: EVERY_NAME });
  }
}

/** What giving a bucket these headers takes, besides the right to change its metadata. */
export async function authorizeBucketHeaders(
  services: Services,
  record: RequestRecord,
  scope: Scope,
  headers: StoredHeaders,
): Promise<void> {
  const [before, after] = [scope.context.headers, headers].map((of) =>
    headerValue(of, 'policy-versioning')?.toLowerCase(),
  );
  if (!scope.bucket || before === after) return;
  await refuseIfDenied(services, record, { scope, action: 's3:PutBucketVersioning' });
  if (after === 'disabled')
    await refuseIfDenied(services, record, { scope, action: 's3:DeleteObjectVersion', name: EVERY_NAME });
}
