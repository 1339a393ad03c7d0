import { isAllowed } from '../access/authorize.ts';
import { readDocument } from '../catalog/documents.ts';
import { isLive, type Scope, scopeOf } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import { IDSYS } from './idsys.ts';
import { foldName, type Principal, splitName } from './principal.ts';
import { findQualified, reaches, realmOf } from './realms.ts';

/** For what makes no sense without a login, even where a policy allows it to anyone. */
export function requireCaller({ caller }: RequestRecord): Principal {
  if (!caller) throw new SkepError('notAuthenticated', 'This needs a login.');
  return caller;
}

/** The `tokenAdmin` of a realm's identity document, if that names someone who can exist. */
export async function namedTokenAdmin(
  services: Services,
  realm: Scope,
): Promise<{ name: string; realm: string } | undefined> {
  const idsys = await readDocument(services, realm.context, IDSYS);
  if (!idsys?.tokenAdmin) return undefined;
  const { name, qualifier } = splitName(idsys.tokenAdmin);
  let home = qualifier === '' ? realm : undefined;
  if (idsys.tokenAdminHome) home = await scopeOf(services, idsys.tokenAdminHome);
  // As in a policy, the role never follows a domain name that any tenant could take.
  else if (qualifier === '@' || qualifier.startsWith('+')) home = await findQualified(services, qualifier);
  return home && isLive(home) ? { name: foldName(name), realm: realmOf(home).uuid } : undefined;
}

/**
 * Whether the caller may make, list and revoke tokens for the users of a realm. It is asked where those users live, and
 * not where the token is made: a tenant that inherits the root's users has no say over them.
 */
export async function administersTokens(
  services: Services,
  record: RequestRecord,
  realmUuid: string,
): Promise<boolean> {
  const realm = await scopeOf(services, realmUuid);
  const { caller } = record;
  if (!realm || !reaches(caller, realm)) return false;
  const named = await namedTokenAdmin(services, realm);
  if (named?.realm === caller.realm && named.name === foldName(caller.name)) return true;
  return isAllowed(services, record, { scope: realm, action: 'TokenAdmin' });
}
