import { setImmediate } from 'node:timers/promises';
import { inBatches } from '../batches.ts';
import { objectsIn } from '../catalog/keys/objects.ts';
import { postingsIn, termOfPosting } from '../catalog/keys/search.ts';
import { walkVersions } from '../catalog/list-versions.ts';
import { walkNames } from '../catalog/listing.ts';
import type { Version } from '../catalog/rows.ts';
import { firstRows } from '../catalog/scan.ts';
import type { Scope } from '../catalog/scope.ts';
import { isExpired } from '../catalog/versioning.ts';
import { compareKeys, keyIn, type Row } from '../engines/table.ts';
import { MIB } from '../limits.ts';
import type { Services } from '../services.ts';
import { findCandidates, growingPages } from './candidates.ts';
import { FIELDS, type Field, type Hit, type Item } from './fields.ts';
import {
  isByName,
  isDescending,
  markerName,
  matches,
  namePrefix,
  type Query,
  requiredFilters,
  rowOf,
} from './query.ts';
import { everyNumber, numberSpan, numberTerm, ordersIndex, overlap, type Span, spansOf } from './terms.ts';

/** So few are read straight from the catalog, which is as quick as the index and never lags. */
const FEW_OBJECTS = 100;
const NAMES_PER_READ = 200;
/** Past this many characters of candidates, matches are so common that a walk in order soon fills a page. */
const CANDIDATES_BEFORE_WALK = MIB;
/** Where the other way is to read everything, only memory limits the candidates. */
const CANDIDATES_BEFORE_SCAN = 16 * MIB;
/** Sorts after every version id. */
const BEFORE_NEWEST = 'g';

export interface Wish {
  /** How many of the first rows are needed. More may come, and in any order. */
  wanted: number;
  /** Names that the index may lack. Undefined if it may lack any. */
  unindexed: readonly string[] | undefined;
  take(row: Hit): void;
}

/** One query over one bucket, or over the unnamed objects of one domain. Every row comes from the catalog itself. */
export class ObjectFinder {
  readonly #services: Services;
  readonly #scope: Scope;
  readonly #container: string;
  readonly #query: Query;
  readonly #wish: Wish;
  readonly #now: number;
  #taken = 0;
  #lastFolder: string | undefined;

  constructor(services: Services, scope: Scope, query: Query, wish: Wish) {
    this.#services = services;
    this.#scope = scope;
    this.#container = scope.context.uuid;
    this.#query = query;
    this.#wish = wish;
    this.#now = services.clock.now();
  }

  /** Picks the cheapest way to the rows. */
  async run(): Promise<void> {
    const { table } = this.#services;
    const query = this.#query;
    const { wanted, unindexed } = this.#wish;
    if (query.versions) return this.#walkVersions();
    if (!unindexed || (isByName(query) && query.clauses.length === 0)) return this.#walkCatalog();
    const few = await firstRows(table, objectsIn(this.#container), FEW_OBJECTS + 1, { prefix: namePrefix(query) });
    if (few.length <= FEW_OBJECTS) return this.#offerRows(few);

    const first = query.order.keys[0]?.field;
    const indexOrder = first && ordersIndex(first) && Number.isFinite(wanted) ? first : undefined;
    const canWalk = indexOrder || (isByName(query) && Number.isFinite(wanted));
    const most = canWalk ? CANDIDATES_BEFORE_WALK : CANDIDATES_BEFORE_SCAN;
    const candidates = await findCandidates(table, this.#container, query, most);
    if (candidates) return this.#checkCandidates(candidates.concat(unindexed));
    return indexOrder ? this.#walkIndex(indexOrder, unindexed) : this.#walkCatalog();
  }

  get #hasEnough(): boolean {
    return this.#taken >= this.#wish.wanted;
  }

  #match(name: string, item: Version): Item | undefined {
    const hit = { name, scope: this.#scope, item };
    return !isExpired(item, this.#now) && matches(this.#query, hit) ? hit : undefined;
  }

  #offer(hit: Hit | undefined): void {
    const row = hit && rowOf(this.#query, hit);
    if (!row || (!row.item && row.name === this.#lastFolder)) return;
    if (!row.item) this.#lastFolder = row.name;
    this.#taken++;
    this.#wish.take(row);
  }

  #offerRows(rows: Row<Version>[]): void {
    for (const { sk, value } of rows) this.#offer(this.#match(sk, value));
  }

  async #read(names: readonly string[]): Promise<Row<Version>[]> {
    const objects = objectsIn(this.#container);
    const keys = names.filter((name) => name.startsWith(this.#query.prefix)).map((name) => keyIn(objects, name));
    return keys.length > 0 ? (await this.#services.table.getMany(keys)).filter((row) => row !== undefined) : [];
  }

  async #checkCandidates(candidates: string[]): Promise<void> {
    const sign = isDescending(this.#query) ? -1 : 1;
    const marker = markerName(this.#query);
    const names = [...new Set(candidates)].filter((name) => !marker || sign * compareKeys(name, marker) >= 0);
    const ordered = isByName(this.#query) && (Number.isFinite(this.#wish.wanted) || this.#query.delimiter);
    if (ordered) names.sort((a, b) => sign * compareKeys(a, b));
    for (const some of inBatches(names, NAMES_PER_READ)) {
      this.#offerRows(await this.#read(some));
      if (ordered && this.#hasEnough) return;
      if (some.length === NAMES_PER_READ) await setImmediate();
    }
  }

  /** In name order it stops at a full page. In any other it reads everything. */
  async #walkCatalog(): Promise<void> {
    const { table } = this.#services;
    const query = this.#query;
    const objects = objectsIn(this.#container);
    const [prefix, marker, inOrder] = [namePrefix(query), markerName(query), isByName(query)];
    if (inOrder && isDescending(query)) {
      for await (const rows of growingPages(table, objects, {
        prefix,
        reverse: true,
        before: marker && `${marker}\u0001`,
      })) {
        this.#offerRows(rows);
        if (this.#hasEnough) return;
      }
      return;
    }
    // The marker's own name may still come, from a context later in the order.
    if (marker && query.order.marker.length > 1) this.#offerRows(await this.#read([marker]));
    const range = { prefix, marker, delimiter: prefix === query.prefix ? query.delimiter : undefined };
    const counts = (item: Version, name: string): boolean => this.#match(name, item) !== undefined;
    for await (const entries of walkNames(table, objects, range, inOrder ? this.#wish.wanted : Infinity, counts)) {
      for (const { name, value } of entries) this.#offer({ name, scope: this.#scope, item: value });
      if (inOrder && this.#hasEnough) return;
    }
  }

  /** Reads a field's postings in order. Rows that share a term are in no order, so it stops only between terms. */
  async #walkIndex(field: Field, unindexed: readonly string[]): Promise<void> {
    const query = this.#query;
    await this.#checkCandidates([...unindexed]);
    this.#taken = 0;
    const offered = new Set(unindexed);
    const [reverse, [marker]] = [isDescending(query), query.order.marker];
    const start = typeof marker === 'number' ? numberSpan(field, reverse ? '<=' : '>=', marker) : everyNumber(field);
    const bounds = requiredFilters(query).filter((filter) => filter.field === field);
    const [span] = bounds.reduce<Span[]>((spans, filter) => overlap(spans, spansOf(filter) ?? spans), [start]);
    if (!span) return;
    let lastTerm: string | undefined;
    for await (const postings of growingPages(this.#services.table, postingsIn(this.#container), {
      ...span,
      reverse,
    })) {
      const entries = postings.flatMap(({ sk, value }) => value.map((name) => ({ name, term: termOfPosting(sk) })));
      for (const some of inBatches(entries, NAMES_PER_READ)) {
        const names = new Set(some.map(({ name }) => name).filter((name) => !offered.has(name)));
        const items = new Map((await this.#read([...names])).map(({ sk, value }) => [sk, value]));
        for (const { name, term } of some) {
          if (term !== lastTerm && this.#hasEnough) return;
          lastTerm = term;
          const item = items.get(name);
          const hit = item && this.#match(name, item);
          // An object that has changed since it was indexed belongs elsewhere in the order.
          if (hit && numberTerm(field, Number(field.read(hit))) === term) this.#offer(hit);
        }
        await setImmediate();
      }
    }
  }

  async #walkVersions(): Promise<void> {
    const query = this.#query;
    const { keys, marker: position } = query.order;
    const inOrder = isByName(query) && !isDescending(query);
    const newestFirst = inOrder && keys[1]?.field === FIELDS.etag && keys[1].descending;
    const unfiltered = query.clauses.length === 0 && query.versions === 'all';
    const prefix = namePrefix(query);
    const onlyName = requiredFilters(query).some(
      ({ field, pattern, ignoresCase }) => field === FIELDS.name && pattern?.exact && !ignoresCase,
    );
    const range = {
      prefix,
      delimiter: unfiltered ? query.delimiter : undefined,
      marker: inOrder ? markerName(query) : undefined,
      versionMarker: position.length < 2 ? undefined : newestFirst ? String(position[1]) : BEFORE_NEWEST,
    };
    let lastName: string | undefined;
    const entries = walkVersions(this.#services, this.#container, range, inOrder ? this.#wish.wanted : Infinity);
    for await (const { name, value, latest } of entries) {
      if ((onlyName && name !== prefix) || (inOrder && this.#hasEnough && (newestFirst || name !== lastName))) return;
      lastName = name;
      if (!value) this.#offer({ name, scope: this.#scope });
      else if (query.versions !== (latest ? 'previous' : 'newest')) this.#offer(this.#match(name, value));
    }
  }
}
