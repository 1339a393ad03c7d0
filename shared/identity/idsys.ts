import * as z from 'zod';
import type { DocumentType } from '../catalog/documents.ts';
import { LIMITS } from '../limits.ts';
import { number, oneOf } from '../settings/setting.ts';
import { fieldsOf } from './fields.ts';
import { foldName, userNameProblem } from './principal.ts';

export const DEFAULT_COOKIE = 'token';
export const DEFAULT_TOKEN_PATH = '/.TOKEN/';

const line = z.string().max(1024);
const attribute = z.string().regex(/^[a-z][\w;-]*$/i, 'not the name of an attribute');
const password = z.string().min(1, 'must not be empty').max(LIMITS.passwordBytes);

const COMMON = {
  name: line.optional(),
  description: line.optional(),
  comments: z.union([z.string(), z.array(z.string())]).optional(),
  cookieName: z
    .string()
    .regex(/^[\w.-]{1,64}$/, 'takes letters, digits and _ . -')
    .optional(),
  tokenPath: z
    .string()
    .regex(/^\/(?!_admin\b|\.\.?(\/|$))[\w.~-]{1,64}\/?$/, 'must be one path segment, such as /.TOKEN/')
    .optional(),
  tokenAdmin: line.optional(),
};

export const LOCAL_USER_SCHEMA = fieldsOf({
  password: password.optional(),
  groups: z
    .array(z.string().regex(/^[^@+*\p{Cc}]{1,256}$/u, 'not a group name: no @, + or *'))
    .max(100)
    .optional(),
});

function localNameProblem(name: string): string | undefined {
  if (/[@+*]/.test(name)) return 'a local name holds no @, + or *';
  return name === '__proto__' ? 'that name is reserved' : userNameProblem(name);
}

/** Checked before the record is parsed, which would pass over `__proto__` in silence. */
const localUsers = z.preprocess(
  (users, context) => {
    const seen = new Set<string>();
    for (const name of Object.keys(typeof users === 'object' ? (users ?? {}) : {})) {
      const twin = seen.has(foldName(name))
        ? 'differs from another name only in letter case, Unicode form or spaces'
        : undefined;
      const message = localNameProblem(name) ?? twin;
      if (message) context.addIssue({ code: 'custom', path: [name.slice(0, 80)], message });
      seen.add(foldName(name));
    }
    return users;
  },
  z.record(z.string(), LOCAL_USER_SCHEMA),
);

const host = z.string().regex(/^([\w.-]{1,253}|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*)$/i, 'not a host name or address');

const ldap = fieldsOf({
  ...COMMON,
  protocol: oneOf('ldap', 'ldaps').optional(),
  ldaphost: z.union([host, z.array(host).min(1).max(LIMITS.directoryHosts)], {
    error: `takes a host name or address, or up to ${LIMITS.directoryHosts} of them`,
  }),
  ldapport: number(1, 65_535).refine(Number.isInteger, 'expected a whole number').optional(),
  caCertificate: z.string().includes('BEGIN CERTIFICATE', 'must be PEM text').optional(),
  adminDN: line.optional(),
  adminPassword: password.optional(),
  userBase: line.min(1),
  groupBase: line.optional(),
  uidAttribute: attribute.optional(),
  userFilter: line.optional(),
  groupMemberUidAttr: attribute.optional(),
  groupMemberDNAttr: attribute.optional(),
});

export const IDSYS_SCHEMA = fieldsOf({
  ...COMMON,
  local: fieldsOf({ ...COMMON, users: localUsers.default({}) }).optional(),
  ldap: ldap.optional(),
}).refine((given) => !given.local !== !given.ldap, 'give exactly one back end, "local" or "ldap"');

/** An identity document as people write it. */
export type IdsysText = z.output<typeof IDSYS_SCHEMA>;
type Common = Pick<IdsysText, keyof typeof COMMON>;

export interface LocalUser {
  /** Tells this user from an earlier one of the same name, whose tokens must stay dead. */
  id: string;
  passwordHash: string;
  /** Sealed. Only users of the root have them. */
  digestVerifiers?: string;
  groups?: string[];
}

export type Directory = Omit<NonNullable<IdsysText['ldap']>, 'adminPassword'> & { sealedPassword?: string };

export interface StoredIdsys extends Common {
  local?: Common & { users: Record<string, LocalUser> };
  ldap?: Directory;
  /** The UUID of the tenant or domain that qualified `tokenAdmin` when that was first stored. */
  tokenAdminHome?: string;
}

export interface Idsys {
  users?: Map<string, LocalUser>;
  directory?: Directory;
  cookieName: string;
  /** The one segment of the token path. */
  tokenSegment: string;
  tokenAdmin?: string;
  tokenAdminHome?: string;
}

export const IDSYS: DocumentType<Idsys> = {
  name: 'idsys.json',
  compile(value) {
    const stored = value as StoredIdsys;
    const { cookieName, tokenPath, tokenAdmin } = { ...stored, ...stored.local, ...stored.ldap };
    return {
      users:
        stored.local && new Map(Object.entries(stored.local.users).map(([name, user]) => [name.normalize(), user])),
      directory: stored.ldap,
      cookieName: cookieName ?? DEFAULT_COOKIE,
      tokenSegment: (tokenPath ?? DEFAULT_TOKEN_PATH).replaceAll('/', ''),
      tokenAdmin: tokenAdmin || undefined,
      tokenAdminHome: stored.tokenAdminHome,
    };
  },
};

/** The document as it may be shown: without secrets. Stored again like this, it keeps them. */
export function withoutSecrets({ local, ldap: directory, tokenAdminHome: _home, ...common }: StoredIdsys): IdsysText {
  if (directory) {
    const { sealedPassword: _, ...shown } = directory;
    return { ...common, ldap: shown };
  }
  const users = Object.entries(local?.users ?? {}).map(([name, { groups }]) => [name, groups ? { groups } : {}]);
  return { ...common, local: { ...local, users: Object.fromEntries(users) } };
}
