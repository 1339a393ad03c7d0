import type { Context, Version } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import { quoted, SkepError } from '../errors.ts';
import { isStoredHeader, type StoredHeaders } from '../headers.ts';
import { type Owner, qualifiedName } from '../identity/principal.ts';
import { timeOf } from '../ids.ts';
import { parseIsoTime } from '../iso-time.ts';
import { asNumber } from './text.ts';

/** A row of an answer: an object, a bucket or a domain, or without an item, a folder. */
export interface Hit {
  name: string;
  /** The context that holds it. */
  scope: Scope;
  item?: Version | Context;
}

export type Item = Required<Hit>;
export type Value = string | number;

export interface Field {
  /** In lower case, with `-` between words. */
  key: string;
  /** Its name in an answer. */
  label: string;
  /** `header` is text that compares as a number where it is one. A `time` is in milliseconds. */
  type: 'text' | 'header' | 'number' | 'time' | 'flag';
  read(hit: Item): Value | undefined;
}

export const isVersion = (item: Version | Context): item is Version => 'id' in item;
const stampOf = (item: Version | Context): string => (isVersion(item) ? item.id : item.stamp);
const nameOf = (owner: Owner | undefined): string | undefined => owner && qualifiedName(owner);

const keyOfField = (name: string): string => name.toLowerCase().replaceAll('_', '-');

/** What `context` holds: `domain/bucket`, or the domain alone. */
const contextName = ({ domain, bucket }: Scope): string | undefined =>
  domain && (bucket ? `${domain.name}/${bucket.name}` : domain.name);

function headerText(headers: StoredHeaders, key: string): string | undefined {
  let joined: string | undefined;
  for (const [name, value] of headers) {
    if (name.length !== key.length || keyOfField(name) !== key) continue;
    joined = joined === undefined ? value : `${joined}, ${value}`;
  }
  return joined;
}

const define = (key: string, type: Field['type'], read: Field['read'], label = key.replaceAll('-', '_')): Field => ({
  key,
  label,
  type,
  read,
});

/** An Etag as clients send one back: perhaps in quotes, perhaps in capitals. */
export const plainEtag = (text: string): string => text.replaceAll('"', '').trim().toLowerCase();

function contentType({ item }: Item): string | undefined {
  if (!isVersion(item)) return 'application/castorcontext';
  return item.marker ? undefined : (headerText(item.headers, 'content-type') ?? 'application/octet-stream');
}

function decorated({ item }: Item): string | undefined {
  const text = headerText(item.headers, 'castor-system-decorates');
  return text && plainEtag(text);
}

function aliasOf({ item, name }: Item): string | undefined {
  if (!isVersion(item)) return item.uuid;
  return item.kind === 'alias' ? name : undefined;
}

export const FIELDS = {
  name: define('name', 'text', ({ name }) => name),
  size: define('content-length', 'number', ({ item }) => (isVersion(item) ? item.size : 0), 'bytes'),
  // The default domain starts with the lowest stamp, which holds no time.
  time: define(
    'tmborn',
    'time',
    ({ item }) => timeOf(stampOf(item)) || (isVersion(item) ? 0 : item.createdAt),
    'last_modified',
  ),
  etag: define('etag', 'text', ({ item }) => stampOf(item), 'hash'),
  contentType: define('content-type', 'header', contentType),
  stored: define('sizewithreps', 'number', ({ item }) => (isVersion(item) ? (item.blob?.stored ?? 0) : 0)),
  type: define('stype', 'text', ({ item }) => item.kind),
  context: define('context', 'text', ({ scope }) => contextName(scope)),
  contextId: define('contextid', 'text', ({ scope }) => scope.context.uuid),
  domainId: define('domainid', 'text', ({ scope }) => scope.domain?.uuid),
  alias: define('castor-system-alias', 'text', aliasOf),
  owner: define('x-owner-meta', 'header', ({ item }) => nameOf(item.owner)),
  modifiedBy: define('x-last-modified-by-meta', 'text', ({ item }) => nameOf(item.modifiedBy)),
  decorates: define('castor-system-decorates', 'header', decorated),
  versioned: define('versioned', 'flag', ({ item }) => String(isVersion(item) && item.versioned === true)),
  deleteMarker: define('deletemarker', 'flag', ({ item }) => String(isVersion(item) && item.marker === true)),
} as const;

const BY_KEY = new Map<string, Field>([
  ...Object.values(FIELDS).flatMap((field): [string, Field][] => [
    [field.key, field],
    [keyOfField(field.label), field],
  ]),
  ['size', FIELDS.size],
  ['decorates', FIELDS.decorates],
  ['castor-system-cid', FIELDS.contextId],
  ['castor-system-name', FIELDS.name],
]);

/** A field by any of its spellings. */
export function findField(name: string): Field | undefined {
  const key = keyOfField(name);
  const known = BY_KEY.get(key);
  if (known || !isStoredHeader(key)) return known;
  return define(key, 'header', ({ item }) => headerText(item.headers, key));
}

export function requireField(name: string, where: string): Field {
  const field = findField(name);
  if (field) return field;
  throw new SkepError(
    'badArgument',
    `${quoted(name)} in ${where} is not a field. Use one such as name, content-length, tmBorn or x-color-meta.`,
  );
}

/** A field for each header that an item has stored. */
export function headerFields({ headers }: Version | Context): Field[] {
  const keys = new Set(headers.map(([name]) => keyOfField(name)));
  return [...keys].flatMap((key) => findField(key) ?? []);
}

function parseTime(text: string): number | undefined {
  const seconds = asNumber(text);
  return seconds === undefined ? parseIsoTime(text) : Math.round(seconds * 1000);
}

/** A caller's text as a value of the field. */
export function parseValue(field: Field, text: string): Value {
  if (field === FIELDS.etag || field === FIELDS.decorates || field === FIELDS.contextId) return plainEtag(text);
  if (field.type !== 'number' && field.type !== 'time') return text;
  const value = field.type === 'time' ? parseTime(text) : asNumber(text);
  if (value !== undefined) return value;
  const [name, wanted] =
    field.type === 'time' ? ['tmBorn', 'an ISO 8601 time or epoch seconds'] : [field.key, 'a number'];
  throw new SkepError('badArgument', `${name} takes ${wanted}, not ${quoted(text)}.`);
}

/** A value as an answer shows it. */
export function showValue({ type }: Field, value: Value): Value | boolean {
  if (type === 'time') return new Date(value).toISOString();
  return type === 'flag' ? value === 'true' : value;
}
