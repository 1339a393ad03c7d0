import { hash } from 'node:crypto';
import { readDocument } from '../catalog/documents.ts';
import type { Context } from '../catalog/rows.ts';
import { MINUTE, SECOND } from '../clock.ts';
import { randomHex } from '../ids.ts';
import type { Services } from '../services.ts';
import { GATEWAY_SETTINGS } from '../settings/gateway.ts';
import { readSetting } from '../settings/store.ts';
import { IDSYS, type Idsys } from './idsys.ts';
import { askDirectory } from './ldap.ts';
import { matchesHash } from './passwords.ts';
import { type Principal, userNameProblem } from './principal.ts';
import { qualifierOf } from './realms.ts';
import { attemptKey, awaitTurn, forgive, noteAttempt } from './throttle.ts';

export interface User {
  id: string;
  name: string;
  groups: string[];
}

/** A change of a local password makes a new document, and that starts with no answers. */
const LOCAL_CACHE_MILLISECONDS = 5 * MINUTE;
const MAX_ANSWERS = 10_000;
const SALT = randomHex(32);

const answers = new WeakMap<Idsys, Map<string, { until: number; user: Promise<User | undefined> }>>();

/** Remembers that a user was found. Requests that ask at the same time share one check. */
function remembered(
  services: Services,
  idsys: Idsys,
  key: string,
  ask: () => Promise<User | undefined>,
): Promise<User | undefined> {
  const known = answers.get(idsys) ?? new Map();
  const now = services.clock.now();
  const earlier = known.get(key);
  if (earlier && earlier.until > now) return earlier.user;
  if (known.size >= MAX_ANSWERS) known.clear();
  const answer = { until: now + LOCAL_CACHE_MILLISECONDS, user: ask() };
  answers.set(idsys, known.set(key, answer));
  const keep = async (user: User | undefined): Promise<void> => {
    if (!user) known.delete(key);
    else if (idsys.directory)
      answer.until = now + (await readSetting(services, GATEWAY_SETTINGS.ldapCacheSeconds)) * SECOND;
  };
  answer.user.then(keep).catch(() => known.delete(key));
  return answer.user;
}

function localUser(idsys: Idsys | undefined, name: string): User | undefined {
  const user = idsys?.users?.get(name);
  return user && { id: user.id, name, groups: user.groups ?? [] };
}

/** A user of a realm, without a password: for a token, an owner or `explain`. */
export async function findUser(services: Services, realm: Context, name: string): Promise<User | undefined> {
  const idsys = await readDocument(services, realm, IDSYS);
  const directory = idsys?.directory;
  if (!directory) return localUser(idsys, name.normalize());
  if (userNameProblem(name)) return undefined;
  return remembered(services, idsys, `name ${name}`, () => askDirectory(services, directory, name));
}

/** The user, if the password is theirs. */
export async function checkPassword(
  services: Services,
  realm: Context,
  { name, password, sourceIp }: { name: string; password: string; sourceIp: string },
): Promise<User | undefined> {
  const idsys = await readDocument(services, realm, IDSYS);
  if (!idsys || password === '' || userNameProblem(name)) return undefined;
  const attempt = attemptKey(realm.uuid, name, sourceIp);
  const turn = awaitTurn(services, attempt);
  if (turn) await turn;
  try {
    const user = await remembered(services, idsys, hash('sha256', `${SALT}${name}:${password}`, 'base64'), async () => {
      noteAttempt(services, attempt);
      if (idsys.directory) return askDirectory(services, idsys.directory, name, password);
      return (await matchesHash(password, idsys.users?.get(name)?.passwordHash)) ? localUser(idsys, name) : undefined;
    });
    if (user) forgive(services, attempt);
    return user;
  } catch (error) {
    // An outage is not the user's failure.
    if (idsys.directory) forgive(services, attempt);
    throw error;
  }
}

export const principalOf = (realm: Context, { name, groups }: Omit<User, 'id'>): Principal => ({
  name,
  realm: realm.uuid,
  qualifier: qualifierOf(realm),
  groups,
});
