import { readDocumentText } from '../catalog/documents.ts';
import type { Context } from '../catalog/rows.ts';
import { SkepError } from '../errors.ts';
import { randomHex } from '../ids.ts';
import { LIMITS } from '../limits.ts';
import type { Services } from '../services.ts';
import { GATEWAY_SETTINGS } from '../settings/gateway.ts';
import { readSetting } from '../settings/store.ts';
import { digestVerifiers } from './digest.ts';
import { type Directory, IDSYS, type IdsysText, type LocalUser, type StoredIdsys } from './idsys.ts';
import { checkUserFilter, serversOf } from './ldap.ts';
import { hashPassword } from './passwords.ts';
import { splitName } from './principal.ts';
import { findQualified } from './realms.ts';

const invalid = (field: string): SkepError =>
  new SkepError('badDocument', `${IDSYS.name} is not valid. ${field}`, { fields: [field] });

export async function readStoredIdsys(services: Services, context: Context): Promise<StoredIdsys | undefined> {
  const text = await readDocumentText(services, context, IDSYS.name);
  return text === undefined ? undefined : JSON.parse(text);
}

/** Otherwise a tenant could make the cluster's nodes connect to any address that they can reach. */
export async function requireListedDirectory(services: Services, { ldap }: IdsysText): Promise<void> {
  if (!ldap) return;
  const { ldapHosts } = GATEWAY_SETTINGS;
  const listed = (await readSetting(services, ldapHosts)).map((entry) => entry.toLowerCase());
  const hostOf = (server: string): string => server.replace(/^\[|\]?:\d+$/g, '');
  const stranger = serversOf(ldap).find((server) => !listed.includes(server) && !listed.includes(hostOf(server)));
  if (!stranger) return;
  throw invalid(`ldap.ldaphost: ${stranger} is not in the setting ${ldapHosts.name}. Ask a cluster administrator.`);
}

/** Who would be sent the directory's password. */
const recipientOf = (directory: Directory): string =>
  JSON.stringify([
    directory.protocol ?? 'ldap',
    serversOf(directory).sort(),
    directory.adminDN,
    directory.caCertificate,
  ]);

async function sealDirectory(services: Services, given: NonNullable<IdsysText['ldap']>, before?: Directory) {
  const { adminPassword, ...directory } = given;
  await checkUserFilter(directory);
  const kept = before && recipientOf(before) === recipientOf(directory) ? before.sealedPassword : undefined;
  return { ...directory, sealedPassword: adminPassword === undefined ? kept : services.secrets.seal(adminPassword) };
}

/** Kept for as long as the name is, so that a later edit cannot hand the role to whoever has taken that domain since. */
async function homeOfTokenAdmin(
  services: Services,
  text: StoredIdsys,
  before?: StoredIdsys,
): Promise<string | undefined> {
  const { tokenAdmin = '' } = IDSYS.compile(text);
  if (before && IDSYS.compile(before).tokenAdmin === tokenAdmin) return before.tokenAdminHome;
  const { qualifier } = splitName(tokenAdmin);
  return qualifier.length > 1 ? (await findQualified(services, qualifier))?.context.uuid : undefined;
}

/** The form that is stored: passwords hashed or sealed, and those left out taken from the document before. */
export async function sealIdsys(
  services: Services,
  context: Context,
  { local, ldap, ...common }: IdsysText,
  before: StoredIdsys | undefined,
): Promise<StoredIdsys> {
  const stored: StoredIdsys = ldap
    ? { ...common, ldap: await sealDirectory(services, ldap, before?.ldap) }
    : { ...common, local: { ...local, users: await sealUsers(services, context, local, before) } };
  return { ...stored, tokenAdminHome: await homeOfTokenAdmin(services, stored, before) };
}

async function sealUsers(
  services: Services,
  context: Context,
  local: IdsysText['local'],
  before?: StoredIdsys,
): Promise<Record<string, LocalUser>> {
  const given = Object.entries(local?.users ?? {});
  const earlier = new Map(Object.entries(before?.local?.users ?? {}));
  if (given.filter(([, { password }]) => password !== undefined).length > LIMITS.newPasswordsPerWrite) {
    throw invalid(`local.users: at most ${LIMITS.newPasswordsPerWrite} passwords can be set at once`);
  }
  const [lacking] = given.find(([name, { password }]) => password === undefined && !earlier.has(name)) ?? [];
  if (lacking !== undefined) throw invalid(`local.users.${lacking}.password: a new user needs one`);
  const users: [string, LocalUser][] = [];
  for (const [name, { password, groups }] of given) {
    const user: LocalUser = { id: randomHex(16), passwordHash: '', ...earlier.get(name), groups };
    if (password !== undefined) {
      user.passwordHash = await hashPassword(password);
      if (context.kind === 'root') user.digestVerifiers = services.secrets.seal(digestVerifiers(name, password));
    }
    users.push([name, user]);
  }
  return Object.fromEntries(users);
}
