import type { Arguments } from '../../shared/arguments.ts';
import { SkepError } from '../../shared/errors.ts';
import { isUuid } from '../../shared/ids.ts';
import { LIMITS } from '../../shared/limits.ts';
import { FIELDS, type Field, findField, plainEtag, requireField } from '../../shared/search/fields.ts';
import { type Clause, createFilter, type Filter, type Operator } from '../../shared/search/filters.ts';
import { createOrder, type SortKey } from '../../shared/search/order.ts';
import type { ItemKind, Query } from '../../shared/search/query.ts';

/** Every other argument is a filter. */
const NOT_FILTERS = new Set([
  ...['format', 'domains', 'du', 'fields', 'marker', 'or', 'prefix', 'delimiter', 'size', 'sort', 'stype', 'sync'],
  ...['versions', 'versioned', 'deletemarker', 'decorates', 'contextid'],
  // These belong to every SCSP request.
  ...['domain', 'admin', 'cid', 'index', 'redir', 'verbose'],
]);

const OBJECTS: ItemKind[] = ['named', 'alias', 'immutable'];
export const INSIDE_DOMAIN: ItemKind[] = ['bucket', ...OBJECTS];
const STYPES = new Map<string, ItemKind[]>([
  ['domain', ['domain']],
  ['bucket', ['bucket']],
  ['named', ['named']],
  ['alias', ['alias']],
  ['immutable', ['immutable']],
  ['unnamed', ['alias', 'immutable']],
  ['all', INSIDE_DOMAIN],
]);

const OPERATORS: Record<string, Operator> = { '=': '=', '<=': '<=', '=<': '<=', '>=': '>=', '=>': '>=' };

export interface Listing {
  format: 'json' | 'xml';
  query: Query;
  /** Filters on `context` and `contextid`. */
  contexts: Clause[];
  size: number;
  /** Absent for the default row. */
  fields?: Field[] | 'all';
  du?: 'yes' | 'withreps';
}

/** What the request's path and `domain` name. */
export interface Addressed {
  level: 'cluster' | 'domain' | 'bucket';
  domainName: string;
  /** The domain that stands for none, and holds only unnamed objects. */
  untenanted: boolean;
}

function refuse(message: string): never {
  throw new SkepError('badArgument', message);
}

const listOf = (args: Arguments, name: string): string[] =>
  args
    .all(name)
    .flatMap((text) => text.split(','))
    .map((item) => item.trim())
    .filter(Boolean);

/** An argument that takes yes, no, or one of a few words. Undefined for no. */
function choice<const T extends string>(args: Arguments, name: string, words: T[]): T | 'yes' | undefined {
  const text = args.get(name)?.toLowerCase() ?? 'no';
  const word = words.find((known) => known === text);
  if (word) return word;
  if (/^(|yes|true|no|false)$/.test(text)) return args.flag(name) ? 'yes' : undefined;
  return refuse(`The argument ${name} takes ${['yes', 'no', ...words].join(', ')}, not "${text.slice(0, 100)}".`);
}

/** The query string was split at its first raw `=`, which may lie inside the operator or be percent-encoded. */
function parseFilter([name, value]: [string, string], ignoresCase: boolean): Filter {
  const whole = name.includes('=') && value === '' ? name : `${name}=${value}`;
  const [, fieldName = '', operator = '=', operand = ''] = /^(.*?)(<=|>=|=<|=>|=)(.*)$/s.exec(whole) ?? [];
  const field =
    findField(fieldName) ??
    refuse(
      `"${fieldName.slice(0, 100)}" is neither an argument of a listing nor a field. ` +
        'A filter is written like x-color-meta=red, content-length<=1024 or tmBorn>=2030-01-01.',
    );
  if (operand.length > LIMITS.patternLength && operand.includes('*')) {
    refuse(`A filter with * may be at most ${LIMITS.patternLength} characters long.`);
  }
  return createFilter(field, OPERATORS[operator] ?? '=', operand, ignoresCase);
}

function parseSortKey(text: string): SortKey {
  const [name = '', direction = 'asc', extra] = text.split(':');
  if (extra !== undefined || !/^(asc|desc)$/i.test(direction)) {
    refuse(`A field of sort may end in :asc or :desc, which "${text.slice(0, 100)}" does not.`);
  }
  return { field: requireField(name, 'sort'), descending: direction.toLowerCase() === 'desc' };
}

function parseFields(names: string[]): Listing['fields'] {
  if (names.length > LIMITS.storedHeaders) refuse(`fields takes at most ${LIMITS.storedHeaders} names.`);
  if (names.some((name) => name.toLowerCase() === 'all')) return 'all';
  return names.length > 0 ? names.map((name) => requireField(name, 'fields')) : undefined;
}

/** The filters of arguments that hold whatever `or` says. */
function fixedFilters(args: Arguments, field: Field, name: string): Filter[] {
  const text = args.get(name);
  if (text === undefined) return [];
  if (field.type === 'flag') return [createFilter(field, '=', String(args.flag(name)), false)];
  if (!isUuid(plainEtag(text))) refuse(`The argument ${name} takes 32 hex digits, not "${text.slice(0, 100)}".`);
  return [createFilter(field, '=', text, false)];
}

function parseKinds(args: Arguments, { level, untenanted }: Addressed, searches: boolean): ItemKind[] {
  const given = listOf(args, 'stype').flatMap(
    (name) =>
      STYPES.get(name.toLowerCase()) ??
      refuse(`stype takes ${[...STYPES.keys()].join(', ')}, not "${name.slice(0, 100)}".`),
  );
  if (given.length > 0) return given;
  if (level === 'cluster') return ['domain'];
  return level === 'bucket' || untenanted || searches ? OBJECTS : ['bucket'];
}

/** Whether a request without a bucket asks for the cluster's domains. */
export const asksForDomains = (args: Arguments): boolean =>
  args.has('domains') || (args.get('stype')?.toLowerCase() === 'domain' && !args.has('domain'));

export function parseListing(args: Arguments, addressed: Addressed, ignoresCase: boolean): Listing {
  const format = args.get('format')?.toLowerCase();
  if (format !== 'json' && format !== 'xml') refuse('A listing needs the argument format=json or format=xml.');

  const written = args.entries.filter(([name]) => !NOT_FILTERS.has(name.toLowerCase()));
  if (written.length > LIMITS.searchFilters) refuse(`A search takes at most ${LIMITS.searchFilters} filters.`);
  const given = written.map((entry) => parseFilter(entry, ignoresCase));
  const any = args.flag('or');
  const onContext = ({ field }: Filter): boolean => field === FIELDS.context;
  const fixed = (['decorates', 'versioned', 'deleteMarker'] as const).flatMap((name) =>
    fixedFilters(args, FIELDS[name], name.toLowerCase()),
  );
  const present = (clauses: Clause[]): Clause[] => clauses.filter(({ filters }) => filters.length > 0);
  const clauses = present([
    { filters: given.filter((filter) => !onContext(filter)), any },
    { filters: fixed, any: false },
  ]);
  const contexts = present([
    { filters: given.filter(onContext), any },
    { filters: fixedFilters(args, FIELDS.contextId, 'contextid'), any: false },
  ]);

  const wish = choice(args, 'versions', ['previous']);
  const versions = wish === 'yes' ? 'all' : (wish ?? (args.flag('deletemarker') ? 'newest' : undefined));
  const kinds = parseKinds(args, addressed, clauses.length + contexts.length > 0 || versions !== undefined);
  const sort = listOf(args, 'sort').map(parseSortKey);
  if (sort.length > LIMITS.searchSortKeys) refuse(`sort takes at most ${LIMITS.searchSortKeys} fields.`);
  const spansContexts = addressed.level === 'domain' && kinds.includes('named');
  const order = createOrder(sort, args.get('marker') ?? '', {
    domain: spansContexts ? addressed.domainName : undefined,
    versions: wish !== undefined,
  });
  const delimiter = args.get('delimiter') || undefined;
  if (delimiter && order.keys[0]?.field !== FIELDS.name) {
    refuse('A folder has only a name, so a listing with a delimiter must be sorted by name.');
  }
  const du = choice(args, 'du', ['withreps']);
  if (du && addressed.level === 'cluster') refuse('du measures a domain or a bucket, not the list of domains.');

  const sync = choice(args, 'sync', ['now', 'wait']) !== undefined;
  return {
    format,
    query: { kinds: new Set(kinds), prefix: args.get('prefix') ?? '', delimiter, clauses, versions, order, sync },
    contexts,
    size: args.integer('size', 0, LIMITS.listingRows) ?? LIMITS.listingDefaultRows,
    fields: parseFields(listOf(args, 'fields')),
    du,
  };
}
