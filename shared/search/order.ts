import { compareKeys } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import { FIELDS, type Field, type Hit, type Item, parseValue, showValue, type Value } from './fields.ts';
import { asNumber } from './text.ts';

export interface SortKey {
  field: Field;
  descending: boolean;
}

/** A row's place in an order: its value for each key. */
export type Position = (Value | undefined)[];

export interface Order {
  /** The caller's keys, then those that break ties, so that no two rows share a position. */
  keys: SortKey[];
  /** Rows come after this, judged by as many keys as it has values. */
  marker: Position;
}

/** What can tell two rows of one name apart. */
export interface Ties {
  /** The domain's name, in a search over several of its contexts. */
  domain?: string;
  versions: boolean;
}

/** A missing value goes last in both directions, and a header that is a number goes before those that are not. */
function compareValues(a: Value | undefined, b: Value | undefined, { descending }: SortKey): number {
  if (a === undefined || b === undefined) return Number(a === undefined) - Number(b === undefined);
  const sign = descending ? -1 : 1;
  if (typeof a === 'number') return sign * (typeof b === 'number' ? a - b : -1);
  return sign * (typeof b === 'number' ? 1 : compareKeys(a, b));
}

/** Compares by as many keys as `b` has values. */
function comparePositions(keys: SortKey[], a: Position, b: Position): number {
  for (let at = 0; at < b.length; at++) {
    const key = keys[at];
    const order = key ? compareValues(a[at], b[at], key) : 0;
    if (order !== 0) return order;
  }
  return 0;
}

function sortValue({ type }: Field, value: Value | undefined): Value | undefined {
  if (value === '') return undefined;
  return type === 'header' && typeof value === 'string' ? (asNumber(value) ?? value) : value;
}

function positionOf({ keys }: Order, hit: Hit): Position {
  return hit.item ? keys.map(({ field }) => sortValue(field, field.read(hit as Item))) : [hit.name];
}

export const isPastMarker = (order: Order, hit: Hit): boolean =>
  order.marker.length === 0 || comparePositions(order.keys, positionOf(order, hit), order.marker) > 0;

const escapePart = (text: string): string => text.replace(/[%,]/g, encodeURIComponent);
const unescapePart = (text: string): string => text.replace(/%2[5c]/gi, decodeURIComponent);

/** A name may hold commas as they are, so the values after it are known by their place, or by their look. */
function splitMarker(text: string, keys: SortKey[], afterName: number, domain: string | undefined): string[] {
  const nameAt = keys.findIndex(({ field }) => field === FIELDS.name);
  const parts = text.split(',');
  const front = parts.splice(0, nameAt).map(unescapePart);
  if (parts.length === 0) return front;
  const looksLike = ({ field }: SortKey, part: string): boolean =>
    field === FIELDS.etag ? /^[0-9a-f]{32}$/.test(part) : part === domain || part.startsWith(`${domain}/`);
  const tieKeys = keys.slice(nameAt + 1 + afterName);
  const tieCount = [2, 1].find(
    (count) =>
      count <= tieKeys.length &&
      count + afterName < parts.length &&
      tieKeys.slice(0, count).every((key, at) => looksLike(key, parts.at(at - count) ?? '')),
  );
  const back = parts.splice(Math.max(1, parts.length - afterName - (tieCount ?? 0)));
  return [...front, parts.join(','), ...back.map(unescapePart)];
}

export function createOrder(given: SortKey[], markerText: string, { domain, versions }: Ties): Order {
  const keys = [...given];
  const add = (field: Field, descending: boolean): void => {
    if (!keys.some((key) => key.field === field)) keys.push({ field, descending });
  };
  add(FIELDS.name, false);
  const afterName = keys.length - 1 - keys.findIndex(({ field }) => field === FIELDS.name);
  if (domain !== undefined) add(FIELDS.context, false);
  if (versions) add(FIELDS.etag, true);
  const parts = markerText === '' ? [] : splitMarker(markerText, keys, afterName, domain);
  const marker = keys.slice(0, parts.length).map(({ field }, at) => {
    const part = parts[at] ?? '';
    if (part === '' && (field.type === 'number' || field.type === 'time')) {
      throw new SkepError('badArgument', `The marker has no value for ${field.label}.`);
    }
    return sortValue(field, parseValue(field, part));
  });
  return { keys, marker };
}

/** The marker that goes on after a row. */
export function markerAfter(order: Order, hit: Hit): string {
  const position = positionOf(order, hit);
  const parts = order.keys.slice(0, position.length).map(({ field }, at) => {
    const value = position[at];
    const text = value === undefined ? '' : String(showValue(field, value));
    return field === FIELDS.name ? text : escapePart(text);
  });
  return parts.join(',');
}

/** Keeps the first rows of an order, out of any number, in memory for twice as many. */
export class FirstHits {
  readonly #order: Order;
  readonly #limit: number;
  #rows: { hit: Hit; position: Position }[] = [];
  /** No row at or past this can be among the first. */
  #cutoff: Position | undefined;

  constructor(order: Order, limit: number) {
    this.#order = order;
    this.#limit = limit;
  }

  add(hit: Hit): void {
    const position = positionOf(this.#order, hit);
    if (this.#cutoff && comparePositions(this.#order.keys, position, this.#cutoff) >= 0) return;
    if (this.#rows.push({ hit, position }) >= 2 * this.#limit) this.#trim();
  }

  #trim(): void {
    const { keys } = this.#order;
    const sorted = this.#rows.sort((a, b) => comparePositions(keys, a.position, b.position));
    // The same folder may come from several buckets, and an object from two postings as it moves between them.
    const distinct = sorted.filter((row, at) => {
      const before = sorted[at - 1];
      return !before || before.hit.name !== row.hit.name || comparePositions(keys, before.position, row.position) !== 0;
    });
    this.#rows = distinct.slice(0, this.#limit);
    this.#cutoff = this.#rows[this.#limit - 1]?.position;
  }

  hits(): Hit[] {
    this.#trim();
    return this.#rows.map(({ hit }) => hit);
  }
}
