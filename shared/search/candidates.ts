import { setImmediate } from 'node:timers/promises';
import { groupBy } from '../batches.ts';
import { objectsIn } from '../catalog/keys/objects.ts';
import { postingsIn } from '../catalog/keys/search.ts';
import { firstRows } from '../catalog/scan.ts';
import type { Partition, Range, Row, Table } from '../engines/table.ts';
import { FIELDS } from './fields.ts';
import type { Filter } from './filters.ts';
import { isByName, namePrefix, type Query, requiredFilters } from './query.ts';
import { overlap, type Span, spansOf } from './terms.ts';
import { spellingsOf } from './text.ts';

/** Yields, a page at a time, names among which are all the matches. */
type Source = AsyncGenerator<string[], void>;

const FIRST_PAGE_ROWS = 16;
const LARGEST_PAGE_ROWS = 512;
const MAX_SPELLINGS = 32;

/** Starts with short pages, because most ranges end early or are given up. */
export async function* growingPages<T>(table: Table, partition: Partition<T>, range: Range): AsyncGenerator<Row<T>[]> {
  let cursor: string | undefined;
  for (let limit = FIRST_PAGE_ROWS; ; limit = Math.min(limit * 2, LARGEST_PAGE_ROWS)) {
    const page = await table.query(partition, { ...range, limit, cursor });
    yield page.rows;
    cursor = page.cursor;
    if (cursor === undefined) return;
    if (limit === LARGEST_PAGE_ROWS) await setImmediate();
  }
}

async function* fromPostings(table: Table, container: string, spans: Span[]): Source {
  for (const span of spans) {
    for await (const rows of growingPages(table, postingsIn(container), span)) yield rows.flatMap(({ value }) => value);
  }
}

async function* fromCatalog(table: Table, container: string, range: Range): Source {
  for await (const rows of growingPages(table, objectsIn(container), range)) yield rows.map(({ sk }) => sk);
}

/** The ways in which the catalog's names spell a folded prefix, or as much of it as keeps them few. */
async function spellingsInCatalog(table: Table, container: string, folded: string): Promise<string[]> {
  let found = [''];
  for (const letter of folded) {
    const longer = found.flatMap((start) => spellingsOf(letter).map((spelling) => start + spelling));
    if (longer.length > MAX_SPELLINGS) break;
    const exists = async (prefix: string): Promise<boolean> =>
      longer.length === found.length || (await firstRows(table, objectsIn(container), 1, { prefix })).length > 0;
    const existing = await Promise.all(longer.map(exists));
    found = longer.filter((_, at) => existing[at]);
  }
  return found;
}

/** Names need no index, as the catalog is in their order. All the filters are on the name, and all must hold. */
async function* fromNames(table: Table, container: string, filters: Filter[]): Source {
  const range: Range = {};
  for (const { operator, operand, pattern, ignoresCase } of filters) {
    if (pattern) {
      for (const prefix of ignoresCase ? await spellingsInCatalog(table, container, pattern.start) : [pattern.start]) {
        if (pattern.exact && prefix.length === pattern.start.length) yield [prefix];
        else yield* fromCatalog(table, container, { prefix });
      }
      return;
    }
    if (operator === '>=') range.from = String(operand);
    else range.before = `${operand}\u0001`;
  }
  yield* fromCatalog(table, container, range);
}

const narrowsNames = ({ pattern, ignoresCase }: Filter): boolean => (pattern ? pattern.start !== '' : !ignoresCase);

/** A source for filters on one field that must all hold, if there is one. */
function sourceOf(table: Table, container: string, filters: Filter[]): Source | undefined {
  if (filters[0]?.field === FIELDS.name) {
    const narrowing = filters.filter(narrowsNames);
    return narrowing.length > 0 ? fromNames(table, container, narrowing) : undefined;
  }
  const spans = filters.map(spansOf).filter((list) => list !== undefined);
  return spans.length > 0 ? fromPostings(table, container, spans.reduce(overlap)) : undefined;
}

async function* oneAfterAnother(sources: Source[]): Source {
  for (const source of sources) yield* source;
}

function sourcesOf(table: Table, container: string, query: Query): Source[] {
  // A walk in name order makes better use of a pattern's start than a source would.
  const suitsWalk = ({ field, pattern, ignoresCase }: Filter): boolean =>
    isByName(query) && field === FIELDS.name && pattern?.exact === false && !ignoresCase;
  const required = requiredFilters(query).filter((filter) => !suitsWalk(filter));
  const sources = [...groupBy(required, ({ field }) => field.key).values()].map((filters) =>
    sourceOf(table, container, filters),
  );
  for (const { filters, any } of query.clauses) {
    if (!any || filters.length < 2) continue;
    const each = filters.flatMap((filter) => sourceOf(table, container, [filter]) ?? []);
    if (each.length === filters.length) sources.push(oneAfterAnother(each));
  }
  const prefix = namePrefix(query);
  if (prefix && !isByName(query)) sources.push(fromCatalog(table, container, { prefix }));
  return sources.filter((source) => source !== undefined);
}

/**
 * Names among which are all the indexed matches, or undefined if no filter narrows them to so many characters. The
 * filters race: the one that has found least reads next, and the first to end wins. That needs no statistics.
 */
export async function findCandidates(
  table: Table,
  container: string,
  query: Query,
  maxCharacters: number,
): Promise<string[] | undefined> {
  const runners = sourcesOf(table, container, query).map((source) => ({ source, pages: [] as string[][], cost: 0 }));
  for (;;) {
    const [runner] = runners.sort((a, b) => a.cost - b.cost);
    // Together they may hold a few times one runner's share, however many they are.
    if (!runner || runner.cost > maxCharacters / Math.max(1, runners.length / 4)) return undefined;
    const { value: names } = await runner.source.next();
    if (!names) return runner.pages.flat();
    runner.pages.push(names);
    for (const name of names) runner.cost += name.length + 16;
  }
}
