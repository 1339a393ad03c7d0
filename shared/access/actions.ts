export const ACTIONS = [
  'ListTenants',
  'CreateTenant',
  'GetTenant',
  'DeleteTenant',
  'ListEtc',
  'GetPolicy',
  'PutPolicy',
  'DeletePolicy',
  'GetQuota',
  'PutQuota',
  'ListTokens',
  'CreateToken',
  'ValidateToken',
  'DeleteToken',
  'TokenAdmin',
  'ListDomains',
  'CreateDomain',
  'GetDomain',
  'PutDomain',
  'CopyDomain',
  'DeleteDomain',
  'ListDomain',
  'CreateBucket',
  'GetBucket',
  'PutBucket',
  'CopyBucket',
  'DeleteBucket',
  'ListBucket',
  'GetObject',
  'PutObject',
  'AppendObject',
  'CopyObject',
  'DeleteObject',
] as const;

type OwnAction = (typeof ACTIONS)[number];

/** S3's finer actions, each with the action above that includes it. */
const S3_ACTIONS = {
  's3:ListAllMyBuckets': 'ListDomain',
  's3:CreateBucket': 'CreateBucket',
  's3:DeleteBucket': 'DeleteBucket',
  // Amazon's DeleteBucket takes only an empty bucket, so a grant of it must not reach one that holds objects.
  's3:ForceDeleteBucket': 'DeleteBucket',
  's3:ListBucket': 'ListBucket',
  's3:ListBucketVersions': 'ListBucket',
  's3:ListBucketMultipartUploads': 'ListBucket',
  's3:GetBucketLocation': 'GetBucket',
  's3:GetBucketVersioning': 'GetBucket',
  's3:PutBucketVersioning': 'PutBucket',
  's3:GetBucketTagging': 'GetBucket',
  's3:PutBucketTagging': 'PutBucket',
  's3:GetBucketCORS': 'GetBucket',
  's3:PutBucketCORS': 'PutBucket',
  's3:GetLifecycleConfiguration': 'GetBucket',
  's3:PutLifecycleConfiguration': 'PutBucket',
  's3:GetBucketObjectLockConfiguration': 'GetBucket',
  's3:PutBucketObjectLockConfiguration': 'PutBucket',
  's3:GetBucketOwnershipControls': 'GetBucket',
  's3:PutBucketOwnershipControls': 'PutPolicy',
  's3:GetBucketAcl': 'GetPolicy',
  's3:PutBucketAcl': 'PutPolicy',
  's3:GetBucketPolicy': 'GetPolicy',
  's3:GetBucketPolicyStatus': 'GetPolicy',
  's3:PutBucketPolicy': 'PutPolicy',
  's3:DeleteBucketPolicy': 'DeletePolicy',
  's3:GetBucketPublicAccessBlock': 'GetPolicy',
  's3:PutBucketPublicAccessBlock': 'PutPolicy',
  's3:GetObject': 'GetObject',
  's3:GetObjectVersion': 'GetObject',
  's3:GetObjectAttributes': 'GetObject',
  's3:GetObjectVersionAttributes': 'GetObject',
  's3:GetObjectTagging': 'GetObject',
  's3:GetObjectVersionTagging': 'GetObject',
  's3:GetObjectRetention': 'GetObject',
  's3:GetObjectLegalHold': 'GetObject',
  's3:PutObject': 'PutObject',
  's3:AbortMultipartUpload': 'PutObject',
  's3:ListMultipartUploadParts': 'PutObject',
  's3:PutObjectTagging': 'CopyObject',
  's3:PutObjectVersionTagging': 'CopyObject',
  's3:DeleteObjectTagging': 'CopyObject',
  's3:DeleteObjectVersionTagging': 'CopyObject',
  's3:DeleteObject': 'DeleteObject',
  's3:DeleteObjectVersion': 'DeleteObject',
  's3:GetObjectAcl': 'GetPolicy',
  's3:GetObjectVersionAcl': 'GetPolicy',
  's3:PutObjectAcl': 'PutPolicy',
  's3:PutObjectVersionAcl': 'PutPolicy',
  's3:PutObjectRetention': 'PutPolicy',
  's3:PutObjectLegalHold': 'PutPolicy',
  's3:BypassGovernanceRetention': 'PutPolicy',
} as const satisfies Record<`s3:${string}`, OwnAction>;

export type S3Action = keyof typeof S3_ACTIONS;

/** `Administer` is what only the cluster's administrators may do. No document can name it. */
export type Action = OwnAction | S3Action | 'Administer';

/** What a statement in S3's spelling must match to govern a request that came by another protocol. */
const S3_TWINS: Partial<Record<Action, string>> = {
  ListDomain: 's3:ListAllMyBuckets',
  CreateBucket: 's3:CreateBucket',
  GetBucket: 's3:ListBucket',
  PutBucket: 's3:PutBucket',
  CopyBucket: 's3:PutBucket',
  DeleteBucket: 's3:DeleteBucket',
  ListBucket: 's3:ListBucket',
  GetObject: 's3:GetObject',
  PutObject: 's3:PutObject',
  AppendObject: 's3:PutObject',
  CopyObject: 's3:PutObject',
  DeleteObject: 's3:DeleteObject',
};

/** Only in a bucket, so that `s3:*` in a domain's policy does not hand over that policy itself. */
const S3_TWINS_IN_BUCKET: Partial<Record<Action, string>> = {
  ...S3_TWINS,
  GetPolicy: 's3:GetBucketPolicy',
  PutPolicy: 's3:PutBucketPolicy',
  DeletePolicy: 's3:DeleteBucketPolicy',
};

const isS3Action = (action: string): action is S3Action => Object.hasOwn(S3_ACTIONS, action);

/** Every name, in lower case, by which a statement can mean this action. */
export function spellingsOf(action: Action, inBucket: boolean): string[] {
  const names = isS3Action(action)
    ? [action, action.slice('s3:'.length), S3_ACTIONS[action]]
    : [action, (inBucket ? S3_TWINS_IN_BUCKET : S3_TWINS)[action]];
  return names.flatMap((name) => name?.toLowerCase() ?? []);
}

export const NAMEABLE_ACTIONS: Action[] = [...ACTIONS, ...(Object.keys(S3_ACTIONS) as S3Action[])];

export const actionNamed = (name: string): Action | undefined =>
  NAMEABLE_ACTIONS.find((action) => [name, `s3:${name}`].some((spelt) => spelt.toLowerCase() === action.toLowerCase()));
