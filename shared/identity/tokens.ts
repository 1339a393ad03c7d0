import { hash } from 'node:crypto';
import { Batch } from '../catalog/batch.ts';
import { listedTokenKey, tokenKey, tokensIn } from '../catalog/keys/tokens.ts';
import { firstRows } from '../catalog/scan.ts';
import { isLive, type Scope, scopeOf } from '../catalog/scope.ts';
import type { StoredHeaders } from '../headers.ts';
import { isUuid, newUuid } from '../ids.ts';
import { expireTokenJob } from '../jobs/tokens.ts';
import type { Services } from '../services.ts';
import type { Owner, Principal } from './principal.ts';
import { findUser, principalOf } from './users.ts';

const TOKENS_PER_PAGE = 20;

export interface Token {
  /** A digest of the value. It finds the row, and can be shown to others, because it logs nobody in. */
  id: string;
  sealedValue: string;
  /** Makes the token an S3 access key, and nothing else. */
  sealedSecret?: string;
  owner: Owner;
  userId: string;
  /** The UUID of the context that it was made in. */
  within: string;
  createdAt: number;
  expiresAt: number;
  headers: StoredHeaders;
}

export const tokenIdOf = (value: string): string => hash('sha256', value.toLowerCase()).slice(0, 40);

type NewToken = Pick<Token, 'owner' | 'userId' | 'within' | 'expiresAt' | 'headers'> & { secret?: string };

export async function storeToken(services: Services, { secret, ...given }: NewToken): Promise<[string, Token]> {
  const { secrets, clock } = services;
  const value = newUuid();
  const token: Token = {
    ...given,
    id: tokenIdOf(value),
    sealedValue: secrets.seal(value),
    sealedSecret: secret === undefined ? undefined : secrets.seal(secret),
    createdAt: clock.now(),
  };
  await new Batch(services)
    .put(tokenKey(token.id), token, 'absent')
    .put(listedTokenKey(token), token)
    .schedule(expireTokenJob, { id: token.id }, token.expiresAt)
    .commit();
  return [value, token];
}

export const stageRevocation = (batch: Batch, token: Token): Batch =>
  batch.remove(tokenKey(token.id)).remove(listedTokenKey(token));

/** Stages the removal of one page of the tokens made in a context. False if none is left. */
export async function stageTokenRemoval(batch: Batch, uuid: string): Promise<boolean> {
  const rows = await firstRows(batch.services.table, tokensIn(uuid), TOKENS_PER_PAGE);
  for (const { value } of rows) stageRevocation(batch, value);
  return rows.length > 0;
}

/** A token that has not expired, under a lease. */
export async function findToken(services: Services, value: string): Promise<Token | undefined> {
  if (!isUuid(value)) return undefined;
  const { leases, table, clock } = services;
  const token = await leases.cached(`token#${value}`, async () => (await table.get(tokenKey(tokenIdOf(value))))?.value);
  return token && token.expiresAt > clock.now() ? token : undefined;
}

/** The token's owner as they are now, with today's groups, or nobody if their identity system has dropped them. */
export async function holderOf(services: Services, token: Token): Promise<Principal | undefined> {
  const { id, within, expiresAt, owner } = token;
  const home = await scopeOf(services, owner.realm);
  const user = home && isLive(home) ? await findUser(services, home.context, owner.name) : undefined;
  if (!home || user?.id !== token.userId) return undefined;
  const holder = principalOf(home.context, user);
  holder.token = { id, within, expiresAt };
  return holder;
}

export interface AccessKey {
  secret: string;
  /** Goes on the record once the signature is right. The evaluator keeps it inside the token's scope. */
  caller: Principal;
  /** Where the token was made: a domain, a tenant or the root. */
  scope: Scope;
}

const openedSecrets = new WeakMap<Token, string>();

/** The key pair with this access key, if it is live. */
export async function findAccessKey(services: Services, accessKey: string): Promise<AccessKey | undefined> {
  const token = await findToken(services, accessKey);
  if (!token?.sealedSecret) return undefined;
  const [caller, scope] = [await holderOf(services, token), await scopeOf(services, token.within)];
  if (!caller || !scope || !isLive(scope)) return undefined;
  let secret = openedSecrets.get(token);
  if (secret === undefined) {
    secret = services.secrets.open(token.sealedSecret);
    openedSecrets.set(token, secret);
  }
  return { secret, caller, scope };
}
