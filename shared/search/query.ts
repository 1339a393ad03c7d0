import { folderOf } from '../catalog/listing.ts';
import type { Context, Version } from '../catalog/rows.ts';
import { FIELDS, type Hit, type Item } from './fields.ts';
import { type Clause, holds } from './filters.ts';
import { isPastMarker, type Order } from './order.ts';

export type ItemKind = Version['kind'] | Context['kind'];

/** A listing or a search. */
export interface Query {
  kinds: ReadonlySet<ItemKind>;
  prefix: string;
  delimiter?: string;
  /** All of them must hold. */
  clauses: Clause[];
  /** Which versions of each name, where the live one is not all. `newest` may be a delete marker. */
  versions?: 'all' | 'previous' | 'newest';
  order: Order;
  /** Whether it must see every acknowledged write. */
  sync: boolean;
}

export const matches = ({ kinds, prefix, clauses }: Query, hit: Item): boolean =>
  kinds.has(hit.item.kind) && hit.name.startsWith(prefix) && clauses.every((clause) => holds(clause, hit));

/** The row that a match or a folder makes in the answer, if it comes after the marker. */
export function rowOf(query: Query, hit: Hit): Hit | undefined {
  const folder = hit.item && folderOf(hit.name, query);
  const row = folder ? { name: folder, scope: hit.scope } : hit;
  return isPastMarker(query.order, row) ? row : undefined;
}

export const isByName = ({ order }: Query): boolean => order.keys[0]?.field === FIELDS.name;
export const isDescending = ({ order }: Query): boolean => order.keys[0]?.descending === true;

/** The name at which an answer in name order goes on. */
export const markerName = (query: Query): string | undefined =>
  isByName(query) ? query.order.marker[0]?.toString() : undefined;

/** The filters that every match passes. */
export const requiredFilters = ({ clauses }: Query): Clause['filters'] =>
  clauses.flatMap(({ filters, any }) => (any && filters.length > 1 ? [] : filters));

/** The longest text that the name of every match starts with. */
export function namePrefix(query: Query): string {
  return requiredFilters(query)
    .map(({ field, pattern, ignoresCase }) => (field === FIELDS.name && !ignoresCase && pattern?.start) || '')
    .reduce((longest, start) => (start.length > longest.length ? start : longest), query.prefix);
}
