import { refusal } from '../../shared/access/authorize.ts';
import { describe, type Scope, SYSTEM_DOMAIN, SYSTEM_TENANT, scopeOf } from '../../shared/catalog/scope.ts';
import { HOUR } from '../../shared/clock.ts';
import { quoted, SkepError } from '../../shared/errors.ts';
import { checkHeaderLimits, fromWire, type StoredHeaders } from '../../shared/headers.ts';
import { parseLogin } from '../../shared/identity/authenticate.ts';
import { qualifiedName } from '../../shared/identity/principal.ts';
import { qualifierOf } from '../../shared/identity/realms.ts';
import { parseExpiry } from '../../shared/identity/token-expiry.ts';
import { administersTokens, requireCaller } from '../../shared/identity/token-rights.ts';
import { storeToken, type Token } from '../../shared/identity/tokens.ts';
import { findUser } from '../../shared/identity/users.ts';
import type { RequestRecord } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';
import { GATEWAY_SETTINGS } from '../../shared/settings/gateway.ts';
import { readSetting } from '../../shared/settings/store.ts';

async function ownerFor(
  services: Services,
  record: RequestRecord,
  scope: Scope,
): Promise<Pick<Token, 'owner' | 'userId'>> {
  const caller = requireCaller(record);
  const given = fromWire(record.header('x-owner-meta') ?? '');
  const { name, realm } = given
    ? await parseLogin(services, scope, given)
    : { name: caller.name, realm: (await scopeOf(services, caller.realm))?.context };
  const isCaller = name === caller.name && realm?.uuid === caller.realm;
  if (!realm || !(isCaller || (await administersTokens(services, record, realm.uuid)))) {
    const deed = `make a token for ${quoted(given)}: that takes a token administrator of that user's identity system`;
    throw await refusal(services, record, deed);
  }
  const user = await findUser(services, realm, name);
  if (!user) throw new SkepError('badRequest', `The ${describe(realm)} has no user ${quoted(name)}.`);
  return { owner: { name: user.name, realm: realm.uuid, qualifier: qualifierOf(realm) }, userId: user.id };
}

async function expiryFor(services: Services, record: RequestRecord): Promise<number> {
  const now = services.clock.now();
  const limit = record.caller?.token?.expiresAt ?? Number.POSITIVE_INFINITY;
  const asked = record.header('x-user-token-expires-meta');
  if (asked === undefined) {
    return Math.min(now + Math.round((await readSetting(services, GATEWAY_SETTINGS.tokenTtlHours)) * HOUR), limit);
  }
  const time = parseExpiry(asked, now);
  if (time <= limit) return time;
  const until = new Date(limit).toISOString();
  throw new SkepError('forbidden', `A token cannot make one that outlives it (${until}). Log in with a password.`);
}

export interface Issued {
  token: Token;
  value: string;
  secret?: string;
}

/** Makes the token that a request's headers ask for. */
export async function issueToken(
  services: Services,
  record: RequestRecord,
  scope: Scope,
  sent: Headers,
): Promise<Issued> {
  const within = scope.context.uuid;
  if (within === SYSTEM_TENANT || within === SYSTEM_DOMAIN) {
    throw new SkepError(
      'badRequest',
      `The ${describe(scope.context)} has no tokens. Make one in a domain, or at the root.`,
    );
  }
  const secret = record.header('x-user-secret-key-meta');
  if (secret !== undefined && !/^[\x20-\x7e]{1,256}$/.test(secret)) {
    throw new SkepError('badArgument', 'X-User-Secret-Key-Meta must be 1 to 256 printable ASCII characters.');
  }
  const custom = [...sent].filter(([name]) => name.startsWith('x-custom-meta-'));
  const headers: StoredHeaders = checkHeaderLimits(custom.map(([name, value]) => [name, fromWire(value)]));
  const expiresAt = await expiryFor(services, record);
  const [value, token] = await storeToken(services, {
    ...(await ownerFor(services, record, scope)),
    within,
    expiresAt,
    headers,
    secret,
  });
  record.tags = { ...record.tags, tokenId: token.id, tokenOwner: qualifiedName(token.owner) };
  return { token, value, secret };
}
