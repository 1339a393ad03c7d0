import { setImmediate } from 'node:timers/promises';
import { listChildren } from '../catalog/contexts.ts';
import type { Context } from '../catalog/rows.ts';
import { parentScope, type Scope, SYSTEM_DOMAIN, SYSTEM_TENANT, scopeFrom, scopeOf } from '../catalog/scope.ts';
import type { Table } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import { isUuid } from '../ids.ts';
import type { Services } from '../services.ts';
import { readBacklog } from './backlog.ts';
import { FIELDS, type Hit, isVersion, plainEtag } from './fields.ts';
import { type Clause, createFilter, holds } from './filters.ts';
import { ObjectFinder } from './find-objects.ts';
import { createOrder, FirstHits } from './order.ts';
import { isByName, isDescending, markerName, matches, type Query, rowOf } from './query.ts';

const CONTEXTS_PER_READ = 100;

/** Where a query looks. */
export interface Place {
  /** A bucket, a domain, or the root for the list of domains. */
  scope: Scope;
  /** Filters on `context` and `contextid`, which rule out whole contexts. */
  contexts: Clause[];
  /** Whether the caller may list a bucket or a tenant below `scope`. */
  mayList(scope: Scope): Promise<boolean>;
  /** Whether the caller has stopped waiting for the answer. */
  isAbandoned?(): boolean;
}

/** Every scan goes through `query` or `getMany`. `get` is left alone: it fills leases, which other requests share. */
function untilAbandoned(services: Services, { isAbandoned }: Place): Services {
  const wanted = (): Table => {
    if (isAbandoned?.()) throw new SkepError('incompleteBody', 'The connection ended before the search did.');
    return services.table;
  };
  const table: Table = {
    ...services.table,
    query: async (partition, query) => wanted().query(partition, query),
    getMany: async (keys) => wanted().getMany(keys),
  };
  return { ...services, table };
}

async function* childrenOf(
  services: Services,
  parent: Scope,
  range: { prefix?: string; marker?: string } = {},
): AsyncGenerator<Scope> {
  for (let { marker } = range; ; await setImmediate()) {
    const page = await listChildren(services, parent.context, { ...range, marker, limit: CONTEXTS_PER_READ });
    yield* page.map((child) => scopeFrom(parent.chain, child));
    if (page.length < CONTEXTS_PER_READ) return;
    marker = page.at(-1)?.name;
  }
}

/** The system tenant has no name under the root, and holds the domains that were made in no tenant. */
async function* allTenants(services: Services, root: Scope): AsyncGenerator<Scope> {
  const system = await scopeOf(services, SYSTEM_TENANT);
  if (system) yield system;
  yield* childrenOf(services, root);
}

/** Hands over the first `wanted` rows, among others and in any order. */
async function visit(
  services: Services,
  { scope, contexts, mayList }: Place,
  query: Query,
  wanted: number,
  take: (row: Hit) => void,
): Promise<void> {
  const isChosen = (inside: Scope): boolean =>
    contexts.every((clause) => holds(clause, { name: '', scope: inside, item: inside.context }));
  let lastFolder: string | undefined;
  const offer = (above: Scope, item: Context): boolean => {
    const hit = { name: item.name, scope: above, item };
    const row = isChosen(above) && matches(query, hit) && rowOf(query, hit);
    if (!row || (!row.item && row.name === lastFolder)) return false;
    if (!row.item) lastFolder = row.name;
    take(row);
    return true;
  };
  const { kinds } = query;
  if (!scope.domain) {
    for await (const tenant of allTenants(services, scope)) {
      if (!(await mayList(tenant))) continue;
      for await (const { context } of childrenOf(services, tenant)) offer(tenant, context);
    }
    return;
  }

  const usesIndex = !query.versions && (query.clauses.length > 0 || !isByName(query));
  const backlog = query.sync && usesIndex ? await readBacklog(services) : undefined;
  const findIn = (container: Scope): Promise<void> => {
    const unindexed = backlog ? backlog(container) : [];
    return new ObjectFinder(services, container, query, { wanted, unindexed, take }).run();
  };
  if (scope.bucket) return kinds.has('named') && isChosen(scope) ? findIn(scope) : undefined;

  if (kinds.has('domain') && scope.context.uuid !== SYSTEM_DOMAIN) offer(parentScope(scope), scope.context);
  if (kinds.has('bucket')) {
    const inOrder = isByName(query) && !isDescending(query);
    const marker = inOrder && query.order.marker.length === 1 ? markerName(query) : undefined;
    let taken = 0;
    for await (const { context } of childrenOf(services, scope, { prefix: query.prefix, marker })) {
      if (offer(scope, context) && ++taken >= wanted && inOrder) break;
    }
  }
  if ((kinds.has('alias') || kinds.has('immutable')) && isChosen(scope)) await findIn(scope);
  if (!kinds.has('named')) return;
  for await (const bucket of childrenOf(services, scope)) {
    if (isChosen(bucket) && (await mayList(bucket))) await findIn(bucket);
  }
}

/** One page of a listing or a search. */
export async function search(
  services: Services,
  place: Place,
  query: Query,
  size: number,
): Promise<{ hits: Hit[]; truncated: boolean }> {
  const first = new FirstHits(query.order, size + 1);
  await visit(untilAbandoned(services, place), place, query, size + 1, (row) => first.add(row));
  const hits = first.hits();
  return { hits: hits.slice(0, size), truncated: hits.length > size };
}

export interface Totals {
  rows: number;
  bytes: number;
  /** With copies and parity. */
  stored: number;
}

/** Adds up every row of a query, whatever the marker. */
export async function addUp(services: Services, place: Place, query: Query): Promise<Totals> {
  const totals = { rows: 0, bytes: 0, stored: 0 };
  const order = { keys: [{ field: FIELDS.name, descending: false }], marker: [] };
  await visit(untilAbandoned(services, place), place, { ...query, order }, Infinity, ({ item }) => {
    totals.rows++;
    if (!item || !isVersion(item)) return;
    totals.bytes += item.size;
    totals.stored += item.blob?.stored ?? 0;
  });
  return totals;
}

/** The live object with this Etag, anywhere in a domain. Whether the caller may know of it is not checked. */
export async function findByEtag(
  services: Services,
  domain: Scope,
  etag: string,
): Promise<{ container: string; name: string } | undefined> {
  if (!isUuid(plainEtag(etag))) return undefined;
  const query: Query = {
    kinds: new Set(['named', 'alias', 'immutable']),
    prefix: '',
    clauses: [{ filters: [createFilter(FIELDS.etag, '=', etag, false)], any: false }],
    order: createOrder([], '', { versions: false }),
    sync: true,
  };
  const { hits } = await search(services, { scope: domain, contexts: [], mayList: async () => true }, query, 1);
  return hits[0] && { container: hits[0].scope.context.uuid, name: hits[0].name };
}
