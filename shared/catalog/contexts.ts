import { keyIn, unchanged } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import { newUuid } from '../ids.ts';
import type { Services } from '../services.ts';
import { Batch, retryOnConflict } from './batch.ts';
import { childrenOf, contextKey, domainNameKey, domainNames } from './keys/contexts.ts';
import { checkContextName } from './names.ts';
import type { Context, ContextKind } from './rows.ts';
import { firstRows, scan } from './scan.ts';
import {
  describe,
  isLive,
  nameKeyOf,
  parentScope,
  type Scope,
  SYSTEM_DOMAIN,
  scopeForBatch,
  scopeFrom,
  scopeOf,
} from './scope.ts';

const CHILD_KIND: Partial<Record<ContextKind, ContextKind>> = { root: 'tenant', tenant: 'domain', domain: 'bucket' };
/** Every claim of a domain name rewrites this row, so that two claims cannot each miss the other. */
const domainGuard = keyIn(domainNames, '#guard');

async function claimDomainName(batch: Batch, domain: Context): Promise<void> {
  const { services } = batch;
  const { table } = services;
  batch.put(domainGuard, '', unchanged(await table.get(domainGuard)));
  const key = domainNameKey(domain.name);
  const labels = domain.name.split('.');
  const above = await table.getMany(
    labels.slice(1).map((_, index) => domainNameKey(labels.slice(index + 1).join('.'))),
  );
  async function* related(): AsyncGenerator<{ sk: string; value: string }> {
    yield* scan(table, domainNames, { prefix: key.sk });
    yield* above.filter((row) => row !== undefined);
  }
  services.leases.forget();
  for await (const row of related()) {
    const other = await scopeOf(services, row.value);
    // The domains of a deleted tenant give their names up.
    if (!other || !isLive(other) || other.context.uuid === domain.uuid) continue;
    if (row.sk === key.sk) throw new SkepError('nameTaken', `The ${describe(domain)} already exists.`);
    if (other.context.parent !== domain.parent) {
      throw new SkepError('nameTaken', `The ${describe(domain)} would lie under or over a domain of another tenant.`);
    }
  }
  batch.put(key, domain.uuid);
}

/** Makes a context findable by its name, or refuses because the name is taken. */
export async function claimName(batch: Batch, parent: Context, context: Context): Promise<void> {
  checkContextName(context.kind, context.name);
  const key = keyIn(childrenOf(parent.uuid), nameKeyOf(parent, context.name));
  const holder = await batch.services.table.get(key);
  if (holder && holder.value !== context.uuid) {
    throw new SkepError('nameTaken', `The ${describe(context)} already exists.`);
  }
  batch.put(key, context.uuid, unchanged(holder));
  if (context.kind === 'domain') await claimDomainName(batch, context);
}

async function releaseName(batch: Batch, parent: Context, context: Context): Promise<void> {
  const keys = [keyIn(childrenOf(parent.uuid), nameKeyOf(parent, context.name))];
  if (context.kind === 'domain') keys.push(domainNameKey(context.name));
  for (const row of await batch.services.table.getMany(keys)) {
    if (row?.value === context.uuid) batch.remove(row, row.version);
  }
}

export type NewContext = Pick<Context, 'name'> & Partial<Context>;

export interface ContextWrite {
  /** The cluster whose feed sent it. */
  origin?: string;
  /** Adds rows to the same commit. */
  alongside?(batch: Batch, context: Context): void | Promise<void>;
}

export async function createContext(
  services: Services,
  parent: Scope,
  given: NewContext,
  { origin, alongside }: ContextWrite = {},
): Promise<Scope> {
  const kind = CHILD_KIND[parent.context.kind];
  if (!kind || parent.context.uuid === SYSTEM_DOMAIN) {
    throw new SkepError('badRequest', `The ${describe(parent.context)} cannot hold buckets.`);
  }
  const create = async (): Promise<Scope> => {
    const batch = new Batch(services);
    const above = await scopeForBatch(batch, parent.context.uuid);
    const made = { uuid: newUuid(), stamp: services.nextStamp(), createdAt: services.clock.now() };
    const context: Context = { ...made, headers: [], documents: {}, ...given, kind, parent: above.context.uuid };
    if (await services.table.get(contextKey(context.uuid))) {
      throw new SkepError('nameTaken', `A context with the UUID ${context.uuid} already exists.`);
    }
    if (!context.deleted) await claimName(batch, above.context, context);
    await alongside?.(batch, context);
    const scope = scopeFrom(above.chain, context);
    batch.put(contextKey(context.uuid), context, 'absent');
    await batch.record({ kind: 'context', at: made.createdAt, path: scope.path, origin }).commit();
    return scope;
  };
  const scope = await retryOnConflict(() => services.leases.during(create));
  services.leases.forget();
  return scope;
}

export interface ContextUpdate {
  origin?: string;
  /** The change is this cluster's own business: it keeps the stamp, and no handler hears of it. */
  quiet?: boolean;
  /** Waits until every process has seen the change. A rename or a delete always does. */
  settle?: boolean;
}

/**
 * The one way to change a context. `change` edits a fresh copy of its row, and may run more than once. Its name rows
 * follow `name` and `deleted`, and it gets a new stamp unless `change` set one.
 */
export async function updateContext(
  services: Services,
  scope: Scope,
  change: (context: Context, batch: Batch) => void | Promise<void>,
  { origin, quiet, settle }: ContextUpdate = {},
): Promise<Scope> {
  const parent = parentScope(scope).context;
  let unnamed = false;
  const updated = await retryOnConflict(async () => {
    const row = await services.table.get(contextKey(scope.context.uuid));
    if (!row) throw new SkepError('noSuchContext', `The ${describe(scope.context)} does not exist.`);
    const [before, context] = [row.value, structuredClone(row.value)];
    const batch = new Batch(services);
    await change(context, batch);
    const renamed = before.name !== context.name;
    unnamed = !before.deleted && (renamed || context.deleted !== undefined);
    if (unnamed) await releaseName(batch, parent, before);
    if (!context.deleted && (renamed || before.deleted)) await claimName(batch, parent, context);
    if (!quiet) {
      if (context.stamp === before.stamp) context.stamp = services.nextStamp(before.stamp);
      batch.record({ kind: 'context', at: services.clock.now(), path: scope.path, origin });
    }
    await batch.put(row, context, row.version).commit();
    return context;
  });
  if (settle || unnamed) await services.leases.settle();
  else services.leases.forget();
  return scopeFrom(scope.chain.slice(0, -1), updated);
}

/** Live children in name order, after `marker`. */
export async function listChildren(
  { table }: Services,
  parent: Context,
  { marker, prefix, limit }: { marker?: string; prefix?: string; limit: number },
): Promise<Context[]> {
  const range = { after: marker && nameKeyOf(parent, marker), prefix: prefix && nameKeyOf(parent, prefix) };
  const pointers = await firstRows(table, childrenOf(parent.uuid), limit, range);
  const rows = await table.getMany(pointers.map(({ value }) => contextKey(value)));
  return rows.flatMap((row) => (row ? [row.value] : []));
}
