import { type DocumentType, readDocument } from '../catalog/documents.ts';
import type { Version } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import { type Owner, sameUser } from '../identity/principal.ts';
import type { Services } from '../services.ts';
import { readPublicAccessBlock } from './public-access.ts';

export const PERMISSIONS = ['READ', 'WRITE', 'READ_ACP', 'WRITE_ACP', 'FULL_CONTROL'] as const;
export type Permission = (typeof PERMISSIONS)[number];

export interface Grant {
  to: Owner | 'everyone' | 'authenticated';
  permission: Permission;
}

export const OWNERSHIPS = ['BucketOwnerEnforced', 'BucketOwnerPreferred', 'ObjectWriter'] as const;
export type Ownership = (typeof OWNERSHIPS)[number];

/** Absent for a private bucket. */
export const BUCKET_ACL: DocumentType<Grant[]> = { name: 's3/acl', compile: (value) => value as Grant[] };
export const OWNERSHIP: DocumentType<Ownership> = { name: 's3/ownership', compile: (value) => value as Ownership };

export const isPublicGrant = ({ to }: Grant): boolean => typeof to === 'string';

export const privateAcl = (owner: Owner | undefined): Grant[] =>
  owner ? [{ to: owner, permission: 'FULL_CONTROL' }] : [];

/**
 * Whether an ACL gives the caller a permission: that of `version` if there is one, else the bucket's. Having written an
 * object counts only in a bucket that uses ACLs, so that elsewhere taking a user out of the policy ends their access.
 */
export async function aclAllows(
  services: Services,
  scope: Scope,
  caller: Owner | undefined,
  permission: Permission,
  version?: Pick<Version, 'owner' | 's3'>,
): Promise<boolean> {
  const { bucket } = scope;
  if (!bucket) return false;
  const ownership = await readDocument(services, bucket, OWNERSHIP);
  if (ownership === 'BucketOwnerEnforced') return false;
  const bucketAcl = await readDocument(services, bucket, BUCKET_ACL);
  const isWriter = sameUser(version?.owner, caller);
  const writerOwns = isWriter && Boolean(bucketAcl ?? ownership);
  if (writerOwns && (permission.endsWith('_ACP') || !version?.s3?.acl)) return true;
  const grants = version ? version.s3?.acl : bucketAcl;
  if (!grants) return false;
  const ignorePublic = (await readPublicAccessBlock(services, scope))?.IgnorePublicAcls;
  const reaches = ({ to }: Grant): boolean =>
    typeof to === 'string'
      ? !ignorePublic && (to === 'everyone' || caller !== undefined)
      : sameUser(to, caller) && (writerOwns || !isWriter);
  return grants.some((grant) => [permission, 'FULL_CONTROL'].includes(grant.permission) && reaches(grant));
}
