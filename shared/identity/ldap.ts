import type { Client, Entry, Filter } from 'ldapts';
import { SECOND } from '../clock.ts';
import { SkepError } from '../errors.ts';
import type { Services } from '../services.ts';
import type { Directory } from './idsys.ts';
import type { User } from './users.ts';

const TIMEOUT_MILLISECONDS = 3 * SECOND;
/** Result codes of a bind that mean "not this user": inappropriate, invalid, no rights, unwilling (a locked account). */
const REFUSED_BIND = [48, 49, 50, 53];

type Library = typeof import('ldapts');

/** Each server of a directory, as `host:port`. */
export const serversOf = ({ ldaphost, ldapport, protocol }: Directory): string[] =>
  [ldaphost]
    .flat()
    .map((host) =>
      `${host.includes(':') ? `[${host}]` : host}:${ldapport ?? (protocol === 'ldaps' ? 636 : 389)}`.toLowerCase(),
    );

const userFilterOf = ({ FilterParser }: Library, { userFilter }: Directory): Filter[] =>
  userFilter ? [FilterParser.parseString(userFilter.startsWith('(') ? userFilter : `(${userFilter})`)] : [];

export async function checkUserFilter(directory: Directory): Promise<void> {
  const library = await import('ldapts');
  try {
    userFilterOf(library, directory);
  } catch {
    const field = 'ldap.userFilter: not an LDAP filter';
    throw new SkepError('badDocument', `idsys.json is not valid. ${field}`, { fields: [field] });
  }
}

function valuesOf(entry: Entry, attribute: string): string[] {
  const name = Object.keys(entry).find((key) => key.toLowerCase() === attribute.toLowerCase());
  return name === undefined ? [] : [entry[name] ?? []].flat().map(String);
}

/** Filters are built as structures, never as text, and a DN only ever comes from the directory: no name needs escaping. */
async function search(library: Library, client: Client, directory: Directory, login: string) {
  const { AndFilter, EqualityFilter, OrFilter } = library;
  const { uidAttribute = 'uid', userBase, groupBase, groupMemberUidAttr, groupMemberDNAttr } = directory;
  const byName = new EqualityFilter({ attribute: uidAttribute, value: login });
  const filter = new AndFilter({ filters: [byName, ...userFilterOf(library, directory)] });
  const [entry, twin] = (await client.search(userBase, { filter, attributes: [uidAttribute] })).searchEntries;
  // The directory ignores case and spaces. Its own spelling is the name, or `ALICE` would slip past a Deny of `alice`.
  const name = entry && valuesOf(entry, uidAttribute).sort()[0];
  if (!entry || twin || !name) return undefined;
  if (!groupBase) return { dn: entry.dn, name, groups: [] };
  const memberships = [
    { attribute: groupMemberUidAttr ?? (groupMemberDNAttr ? undefined : 'memberUid'), value: name },
    { attribute: groupMemberDNAttr, value: entry.dn },
  ].flatMap(({ attribute, value }) => (attribute ? [new EqualityFilter({ attribute, value })] : []));
  const found = await client.search(groupBase, { filter: new OrFilter({ filters: memberships }), attributes: ['cn'] });
  return { dn: entry.dn, name, groups: found.searchEntries.flatMap((group) => valuesOf(group, 'cn')) };
}

async function accepts({ ResultCodeError }: Library, client: Client, dn: string, password: string): Promise<boolean> {
  try {
    await client.bind(dn, password);
    return true;
  } catch (error) {
    if (error instanceof ResultCodeError && REFUSED_BIND.includes(error.code)) return false;
    throw error;
  }
}

/** Looks a user up, and checks the password if one is given. Tries each server in turn. */
export async function askDirectory(
  { secrets, log }: Services,
  directory: Directory,
  login: string,
  password?: string,
): Promise<User | undefined> {
  // To LDAP an empty password is an anonymous bind, which succeeds.
  if (password === '') return undefined;
  const library = await import('ldapts');
  const { protocol = 'ldap', adminDN, sealedPassword, caCertificate } = directory;
  let problem = 'cannot be reached';
  for (const server of serversOf(directory)) {
    const client = new library.Client({
      url: `${protocol}://${server}`,
      timeout: TIMEOUT_MILLISECONDS,
      connectTimeout: TIMEOUT_MILLISECONDS,
      tlsOptions: protocol === 'ldaps' && caCertificate ? { ca: caCertificate } : undefined,
    });
    try {
      if (adminDN && sealedPassword) await client.bind(adminDN, secrets.open(sealedPassword));
      const found = await search(library, client, directory, login);
      if (!found || (password !== undefined && !(await accepts(library, client, found.dn, password)))) return undefined;
      return { id: 'ldap', name: found.name, groups: found.groups };
    } catch (err) {
      if (err instanceof library.ResultCodeError) {
        problem = `refuses the adminDN, adminPassword or search base of its identity document (LDAP result ${err.code})`;
      }
      log.warn({ err, server }, 'An LDAP server failed');
    } finally {
      await client.unbind().catch(() => undefined);
    }
  }
  throw new SkepError('unavailable', `The login cannot be checked: the LDAP directory ${problem}.`);
}
