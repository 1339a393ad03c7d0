import { ConditionFailed, keyIn } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import type { Services } from '../services.ts';
import type { Batch } from './batch.ts';
import { childrenOf, contextKey, domainNameKey } from './keys/contexts.ts';
import type { Context } from './rows.ts';

/** The same in every cluster. */
export const ROOT = 'f'.repeat(32);
export const SYSTEM_TENANT = `${'0'.repeat(31)}1`;
export const SYSTEM_DOMAIN = `${'0'.repeat(31)}2`;
export const SYSTEM_NAME = '_system';
/** The built-in contexts have no row among their parent's children, so a walk has to add them. */
export const BUILT_IN_CHILD: Record<string, string> = { [ROOT]: SYSTEM_TENANT, [SYSTEM_TENANT]: SYSTEM_DOMAIN };

/** A context and everything above it. */
export interface Scope {
  /** The lowest of them. */
  context: Context;
  root: Context;
  tenant?: Context;
  domain?: Context;
  bucket?: Context;
  /** From the root down. */
  chain: Context[];
  /** The UUIDs below the root. */
  path: string[];
}

export function scopeFrom(above: readonly Context[], context: Context): Scope {
  const chain = [...above, context];
  const [root = context, tenant, domain, bucket] = chain;
  return { context, root, tenant, domain, bucket, chain, path: chain.slice(1).map(({ uuid }) => uuid) };
}

/** The scope of the context above. The root is its own. */
export const parentScope = ({ chain, root }: Scope): Scope => scopeFrom(chain.slice(0, -2), chain.at(-2) ?? root);

export const isLive = (scope: Scope): boolean => scope.chain.every((context) => !context.deleted);

/** A bucket's name is exact. Other names ignore case. */
export const nameKeyOf = (parent: Context, name: string): string =>
  parent.kind === 'domain' ? name : name.toLowerCase();

async function loadScope(services: Services, uuid: string): Promise<Scope | undefined> {
  const chain: Context[] = [];
  for (let next = uuid; next !== ''; ) {
    const row = await services.table.get(contextKey(next));
    if (!row) return undefined;
    chain.unshift(row.value);
    next = row.value.parent;
  }
  const context = chain.pop();
  return context && scopeFrom(chain, context);
}

/**
 * The scope of any context, deleted or not, under a lease. A lease holds the whole chain, read together: one built
 * from other leases would outlive them.
 */
export const scopeOf = (services: Services, uuid: string): Promise<Scope | undefined> =>
  services.leases.cachedIfFound(`scope#${uuid}`, () => loadScope(services, uuid));

export async function rootScope(services: Services): Promise<Scope> {
  const scope = await scopeOf(services, ROOT);
  if (!scope) throw new SkepError('unavailable', 'The catalog has no root. Start it once with skep up.');
  return scope;
}

async function liveScope(services: Services, uuid: string | undefined): Promise<Scope | undefined> {
  const scope = uuid === undefined ? undefined : await loadScope(services, uuid);
  return scope && isLive(scope) ? scope : undefined;
}

/** A live child, by name. */
export const findChild = (services: Services, { context }: Scope, name: string): Promise<Scope | undefined> => {
  const key = keyIn(childrenOf(context.uuid), nameKeyOf(context, name));
  return services.leases.cachedIfFound(`${key.pk}/${key.sk}`, async () =>
    liveScope(services, (await services.table.get(key))?.value),
  );
};

/** A live domain of any tenant. */
export function findDomain(services: Services, name: string): Promise<Scope | undefined> {
  const lower = name.toLowerCase();
  if (lower === SYSTEM_NAME) return scopeOf(services, SYSTEM_DOMAIN);
  return services.leases.cachedIfFound(`domain#${lower}`, async () =>
    liveScope(services, (await services.table.get(domainNameKey(name)))?.value),
  );
}

/** The domain that a Host header names, if any. */
export async function domainOfHost(services: Services, host: string | undefined): Promise<Scope | undefined> {
  const name = host?.replace(/:\d*$/, '') ?? '';
  return /^(\[.*\]|[\d.]*)$/.test(name) ? undefined : findDomain(services, name);
}

export const defaultDomain = (services: Services): Promise<Scope | undefined> =>
  findDomain(services, services.cluster.name);

export const describe = ({ kind, name }: Pick<Context, 'kind' | 'name'>): string => `${kind} "${name}"`;

/** The present state of a context that is about to be written in. Call it inside `leases.during`. */
export async function writableScope(services: Services, uuid: string): Promise<Scope> {
  let scope = await scopeOf(services, uuid);
  // A restore through another node may be newer than the lease.
  if (scope && !isLive(scope)) scope = await loadScope(services, uuid);
  const gone = scope?.chain.find((context) => context.deleted);
  if (!scope || gone) {
    throw new SkepError('requiresContext', `The ${gone ? describe(gone) : 'context'} has been deleted.`);
  }
  const closing = scope.chain.find(({ closingUntil = 0 }) => closingUntil > services.clock.now());
  if (closing) throw new SkepError('unavailable', `The ${describe(closing)} is being deleted. Try again.`);
  return scope;
}

/**
 * `writableScope` for a batch. Slow reads or a throttled commit can outlast the lease, after which another process no
 * longer waits for this one. So the scope is looked at again whenever the commit is about to be sent.
 */
export async function scopeForBatch(batch: Batch, uuid: string): Promise<Scope> {
  const { services } = batch;
  const scope = await writableScope(services, uuid);
  if (services.alone) return scope;
  batch.confirm = async () => {
    const { chain } = await writableScope(services, uuid);
    if (chain.some(({ stamp }, depth) => stamp !== scope.chain[depth]?.stamp)) throw new ConditionFailed();
  };
  return scope;
}
