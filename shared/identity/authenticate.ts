import { isUtf8 } from 'node:buffer';
import { readDocument } from '../catalog/documents.ts';
import type { Context } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import { fromWire } from '../headers.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import { challengeFor, checkDigest } from './digest.ts';
import { DEFAULT_COOKIE, IDSYS } from './idsys.ts';
import { type Principal, splitName } from './principal.ts';
import { findQualified, realmOf } from './realms.ts';
import { findToken, holderOf } from './tokens.ts';
import { checkPassword, principalOf } from './users.ts';

export interface Login {
  name: string;
  /** Missing if the login names a tenant or domain that does not exist. */
  realm?: Context;
  override: Principal['override'];
}

/** Reads `user`, `user@domain`, `user+tenant` and `user@`, each with or without `!` in front. */
export async function parseLogin(services: Services, scope: Scope, spelt: string): Promise<Login> {
  const overrides = spelt.startsWith('!');
  const { name, qualifier } = splitName(overrides ? spelt.slice(1) : spelt);
  const home = qualifier === '' || qualifier === '@' ? scope : await findQualified(services, qualifier);
  const realm = qualifier === '@' ? scope.root : home && realmOf(home);
  return { name: name.normalize(), realm, override: overrides ? (qualifier === '@' ? 'root' : 'bucket') : undefined };
}

async function byPassword(
  services: Services,
  scope: Scope,
  record: RequestRecord,
  encoded: string,
): Promise<Principal> {
  const bytes = Buffer.from(encoded, 'base64');
  const text = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  const colon = text.indexOf(':');
  const { name, realm, override } = await parseLogin(services, scope, text.slice(0, Math.max(colon, 0)));
  const password = text.slice(colon + 1);
  const user = realm && (await checkPassword(services, realm, { name, password, sourceIp: record.sourceIp }));
  if (realm && user) return override ? { ...principalOf(realm, user), override } : principalOf(realm, user);
  // The name stays out of the message and the log: people type their password there.
  const hint = 'A user of another identity system logs in as name+tenant, name@domain, or name@ for the root.';
  throw new SkepError(
    'notAuthenticated',
    `The user name or password is wrong. ${hint}`,
    await challengeFor(services, record),
  );
}

/** A dead token is no error: the request goes on without a login. */
async function byToken(services: Services, record: RequestRecord, value: string): Promise<Principal | undefined> {
  const token = await findToken(services, value);
  if (token?.sealedSecret) {
    throw new SkepError('notAuthenticated', 'This token is an S3 access key, and works only in a signature.');
  }
  const holder = token && (await holderOf(services, token));
  if (!holder) record.tags = { ...record.tags, token: 'dead' };
  return holder;
}

export const cookieNameOf = async (services: Services, scope: Scope): Promise<string> =>
  (await readDocument(services, realmOf(scope), IDSYS))?.cookieName ?? DEFAULT_COOKIE;

export function tokenCookie({ secure }: RequestRecord, name: string, value: string, expiresAt: number): string {
  const expires = new Date(expiresAt).toUTCString();
  return `${name}=${value}; Expires=${expires}; Path=/; HttpOnly; SameSite=Lax${secure ? '; Secure' : ''}`;
}

async function byCookie(services: Services, scope: Scope, record: RequestRecord, header: string) {
  const cookies = header.split(';').map((cookie) => cookie.trim());
  // A token made higher up came under the cookie name of that level.
  const names = new Set<string | undefined>();
  for (const context of scope.chain.toReversed()) names.add((await readDocument(services, context, IDSYS))?.cookieName);
  for (const name of names) {
    const cookie = name && cookies.find((each) => each.startsWith(`${name}=`));
    if (!name || !cookie) continue;
    const holder = await byToken(services, record, cookie.slice(name.length + 1).replaceAll('"', ''));
    if (holder) return holder;
    record.replyHeader?.('Set-Cookie', `${tokenCookie(record, name, '', 0)}; Max-Age=0`);
  }
  return undefined;
}

async function identify(services: Services, scope: Scope, record: RequestRecord): Promise<Principal | undefined> {
  const authorization = record.header('authorization');
  if (!authorization) {
    const cookies = record.header('cookie');
    return cookies ? byCookie(services, scope, record, cookies) : undefined;
  }
  const space = authorization.indexOf(' ');
  const scheme = authorization.slice(0, Math.max(space, 0)).toLowerCase();
  const credentials = authorization.slice(space + 1).trim();
  if (scheme === 'basic') return byPassword(services, scope, record, credentials);
  if (scheme === 'bearer') return byToken(services, record, credentials);
  if (scheme === 'digest') return checkDigest(services, record, fromWire(credentials));
  throw new SkepError(
    'notAuthenticated',
    'The Authorization header must be Basic or Bearer here. S3 has its own port.',
  );
}

/** Who is calling, by the credentials in the request, or nobody if there are none. Notes them on the record. */
export async function authenticate(
  services: Services,
  scope: Scope,
  record: RequestRecord,
): Promise<Principal | undefined> {
  const began = performance.now();
  try {
    record.caller = await identify(services, scope, record);
    return record.caller;
  } finally {
    record.authMilliseconds = (record.authMilliseconds ?? 0) + performance.now() - began;
  }
}

/** The path segment under which a domain hands out tokens. */
export const tokenSegmentOf = async (services: Services, scope: Scope): Promise<string | undefined> =>
  (await readDocument(services, realmOf(scope), IDSYS))?.tokenSegment;
