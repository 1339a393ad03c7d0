import type { Version } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import type { Principal } from '../identity/principal.ts';
import { aclAllows, type Permission } from '../s3/acl.ts';
import type { Services } from '../services.ts';
import type { Action } from './actions.ts';

const GRANTS: [on: 'bucket' | 'object', Permission, Action[]][] = [
  [
    'bucket',
    'READ',
    ['GetBucket', 'ListBucket', 's3:ListBucket', 's3:ListBucketVersions', 's3:ListBucketMultipartUploads'],
  ],
  [
    'bucket',
    'WRITE',
    [
      'PutObject',
      'DeleteObject',
      's3:PutObject',
      's3:DeleteObject',
      's3:AbortMultipartUpload',
      's3:ListMultipartUploadParts',
    ],
  ],
  ['bucket', 'READ_ACP', ['s3:GetBucketAcl']],
  ['bucket', 'WRITE_ACP', ['s3:PutBucketAcl']],
  [
    'object',
    'READ',
    ['GetObject', 's3:GetObject', 's3:GetObjectVersion', 's3:GetObjectAttributes', 's3:GetObjectVersionAttributes'],
  ],
  ['object', 'READ_ACP', ['s3:GetObjectAcl', 's3:GetObjectVersionAcl']],
  ['object', 'WRITE_ACP', ['s3:PutObjectAcl', 's3:PutObjectVersionAcl']],
];

const NEEDS = new Map(
  GRANTS.flatMap(([on, permission, actions]) => actions.map((action) => [action, { on, permission }])),
);

/** Whether an S3 ACL grants an action. It does so on every protocol. */
export async function aclGrants(
  services: Services,
  scope: Scope,
  caller: Principal | undefined,
  action: Action,
  object: () => Promise<Version | undefined>,
): Promise<boolean> {
  const need = NEEDS.get(action);
  if (!need || !scope.bucket) return false;
  if (need.on === 'bucket') return aclAllows(services, scope, caller, need.permission);
  const version = await object();
  return version !== undefined && aclAllows(services, scope, caller, need.permission, version);
}
