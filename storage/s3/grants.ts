import { knownUser } from '../../shared/access/owners.ts';
import { readDocument } from '../../shared/catalog/documents.ts';
import { quoted, SkepError } from '../../shared/errors.ts';
import { fromWire } from '../../shared/headers.ts';
import { asOwner, type Owner, qualifiedName, sameUser } from '../../shared/identity/principal.ts';
import { S3_LIMITS } from '../../shared/limits.ts';
import { type Grant, isPublicGrant, OWNERSHIP, PERMISSIONS, type Permission, privateAcl } from '../../shared/s3/acl.ts';
import { readPublicAccessBlock } from '../../shared/s3/public-access.ts';
import type { XmlFields } from '../http/xml-writer.ts';
import { invalidArgument, invalidRequest, notImplemented, s3Error } from './errors.ts';
import { ownerFields } from './metadata.ts';
import { choiceOf, headerOf, type S3Request } from './request.ts';
import type { XmlElement } from './wire/xml-reader.ts';

const GROUP_URIS = {
  everyone: 'http://acs.amazonaws.com/groups/global/AllUsers',
  authenticated: 'http://acs.amazonaws.com/groups/global/AuthenticatedUsers',
} as const;

/** What each canned ACL grants besides the owner's full control. */
const CANNED = {
  private: [],
  'public-read': [['everyone', 'READ']],
  'public-read-write': [
    ['everyone', 'READ'],
    ['everyone', 'WRITE'],
  ],
  'authenticated-read': [['authenticated', 'READ']],
  'bucket-owner-read': [['bucketOwner', 'READ']],
  'bucket-owner-full-control': [['bucketOwner', 'FULL_CONTROL']],
} as const satisfies Record<string, readonly (readonly [string, Permission])[]>;

const CANNED_NAMES = Object.keys(CANNED) as (keyof typeof CANNED)[];

const GRANT_HEADERS = PERMISSIONS.map((permission): [string, Permission] => [
  `x-amz-grant-${permission.toLowerCase().replace('_', '-')}`,
  permission,
]);

/** A grant as it was written: `kind` is `id`, `uri` or `emailaddress`. */
export interface SpeltGrant {
  kind: string;
  value: string;
  permission: Permission;
}

/** An ACL as a request asks for it, before any user is looked up. */
export interface AclWish {
  canned?: keyof typeof CANNED;
  grants?: SpeltGrant[];
}

export function aclInHeaders(request: S3Request): AclWish | undefined {
  const canned = choiceOf(request, 'x-amz-acl', CANNED_NAMES);
  const grants: SpeltGrant[] = [];
  for (const [name, permission] of GRANT_HEADERS) {
    const list = headerOf(request, name);
    for (const item of list ? fromWire(list).split(',') : []) {
      const [, kind, value] = /^(\w+) ?= ?"?([^"]+)"?$/.exec(item.trim()) ?? [];
      if (!kind || !value) throw invalidArgument(`${name} must list id="...", uri="..." or emailAddress="...".`);
      grants.push({ kind: kind.toLowerCase(), value, permission });
    }
  }
  if (canned && grants.length > 0) throw invalidRequest('Send either x-amz-acl or x-amz-grant- headers, not both.');
  return canned ? { canned } : grants.length > 0 ? { grants } : undefined;
}

export function aclInXml(xml: XmlElement): AclWish {
  const list = xml.only('Owner', 'AccessControlList').child('AccessControlList')?.only('Grant').children ?? [];
  const grants = list.map((grant): SpeltGrant => {
    const grantee = grant.only('Grantee', 'Permission').required('Grantee');
    const named = grantee.child('ID') ?? grantee.child('URI') ?? grantee.child('EmailAddress');
    if (!named) throw s3Error('MalformedACLError', 'A Grantee needs an ID, a URI or an EmailAddress.');
    const permission = grant.required('Permission').oneOf(PERMISSIONS);
    return { kind: named.name.toLowerCase(), value: named.text.trim(), permission };
  });
  return { grants };
}

async function grantee(request: S3Request, { kind, value }: SpeltGrant, owner?: Owner): Promise<Grant['to']> {
  if (kind === 'uri') {
    const group = (['everyone', 'authenticated'] as const).find((name) => GROUP_URIS[name] === value);
    if (!group) throw notImplemented(`the group ${quoted(value)}`);
    return group;
  }
  if (kind !== 'id' && kind !== 'emailaddress') throw invalidArgument(`${quoted(kind)} is no kind of grantee.`);
  // An ACL that is read and written back must pass, even if its owner has left.
  if (owner && value === qualifiedName(owner)) return owner;
  const user = await knownUser(request.services, request.scope, value);
  if (user) return user;
  if (kind === 'id') throw invalidArgument(`There is no user with the id ${quoted(value)}.`);
  throw s3Error('UnresolvableGrantByEmailAddress', `No user logs in as ${quoted(value)}.`);
}

/** The grants that a wish stands for, or nothing if that is just the owner's full control. */
export async function resolveAcl(
  request: S3Request,
  { canned, grants: spelt = [] }: AclWish,
  owner: Owner | undefined,
): Promise<Grant[] | undefined> {
  if (spelt.length > S3_LIMITS.grants)
    throw s3Error('MalformedACLError', `An ACL has at most ${S3_LIMITS.grants} grants.`);
  const bucketOwner = request.scope.bucket?.owner;
  const grants: Grant[] = [];
  for (const [to, permission] of canned ? CANNED[canned] : []) {
    if (to !== 'bucketOwner') grants.push({ to, permission });
    else if (bucketOwner && !sameUser(bucketOwner, owner)) grants.push({ to: bucketOwner, permission });
  }
  if (canned) grants.push(...privateAcl(owner));
  for (const grant of spelt) grants.push({ to: await grantee(request, grant, owner), permission: grant.permission });
  if (grants.some(isPublicGrant) && (await readPublicAccessBlock(request.services, request.scope))?.BlockPublicAcls) {
    throw new SkepError('forbidden', "The ACL is public, which the bucket's public access block forbids.");
  }
  return JSON.stringify(grants) === JSON.stringify(privateAcl(owner)) ? undefined : grants;
}

export const aclsAreOff = (): SkepError =>
  s3Error('AccessControlListNotSupported', 'The bucket takes no ACLs: its ownership is BucketOwnerEnforced.');

/** Who owns a new object, and its ACL. */
export async function newObjectAcl(request: S3Request, wish?: AclWish): Promise<{ owner?: Owner; acl?: Grant[] }> {
  const { services, scope, record } = request;
  const ownership = await readDocument(services, scope.context, OWNERSHIP);
  const handsOver = wish?.canned === 'bucket-owner-full-control';
  if (ownership === 'BucketOwnerEnforced' && wish && !handsOver) throw aclsAreOff();
  if (ownership === 'BucketOwnerEnforced' || (ownership === 'BucketOwnerPreferred' && handsOver)) {
    return { owner: scope.context.owner };
  }
  return { acl: wish && (await resolveAcl(request, wish, asOwner(record.caller) ?? scope.context.owner)) };
}

function granteeFields(to: Grant['to']): XmlFields {
  const [type, fields] =
    typeof to === 'string' ? ['Group', { URI: GROUP_URIS[to] }] : ['CanonicalUser', ownerFields(to)];
  return { '@xmlns:xsi': 'http://www.w3.org/2001/XMLSchema-instance', '@xsi:type': type, ...fields };
}

export const aclFields = (owner: Owner | undefined, grants: Grant[] = privateAcl(owner)): XmlFields => ({
  Owner: ownerFields(owner),
  AccessControlList: {
    // Groups first, so that a public grant is the first thing that a reader sees.
    Grant: grants
      .toSorted((a, b) => Number(isPublicGrant(b)) - Number(isPublicGrant(a)))
      .map(({ to, permission }) => ({ Grantee: granteeFields(to), Permission: permission })),
  },
});
