import { END_OF_TERM, PAST_TERM } from '../catalog/keys/search.ts';
import { compareKeys } from '../engines/table.ts';
import { sortableTime, timeOf } from '../ids.ts';
import { FIELDS, type Field, headerFields, type Item } from './fields.ts';
import type { Filter } from './filters.ts';
import { asNumber, foldCase } from './text.ts';

/**
 * A term is a field and a value, cut short and spelt so that terms sort as their values do. Terms only narrow a
 * search: several values may share one, and every hit is tested against the catalog.
 */

/** The old and the new terms of one object must fit in one commit. */
const MAX_TERMS = 48;
/** Stands for the headers of an object with more terms than that. Every search by a header looks at these. */
const WIDE = '*';
const CUT_LENGTH = 120;
/** Leaves steps of 16 ms, so that objects written together share a term. */
const TIME_DIGITS = 10;
const SHORT_NAMES = new Map([
  [FIELDS.size.key, 's'],
  [FIELDS.time.key, 't'],
  [FIELDS.contentType.key, 'c'],
  [FIELDS.owner.key, 'o'],
]);

/** Keys from `from`, up to but not including `before`. */
export interface Span {
  from: string;
  before: string;
}

const LAST_LETTER = '\u{10ffff}';
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the ones that would end a term in a key
const UNFIT = /[\u0000-\u0002\u{10ffff}].*$|[\ud800-\udbff]$/su;

const cut = (text: string): string => text.slice(0, CUT_LENGTH).replace(UNFIT, '');
const frontOf = ({ key }: Field, kind: '=' | '#'): string => (SHORT_NAMES.get(key) ?? cut(key)) + kind;

const bits = new DataView(new ArrayBuffer(8));

function sortableNumber(value: number): string {
  bits.setFloat64(0, value);
  const raw = bits.getBigUint64(0);
  const ordered = value < 0 ? BigInt.asUintN(64, ~raw) : raw | (1n << 63n);
  return ordered.toString(16).padStart(16, '0').replace(/0+$/, '');
}

export function numberTerm(field: Field, value: number): string {
  const digits = field.type === 'time' ? sortableTime(Math.max(value, 0)).slice(0, TIME_DIGITS) : sortableNumber(value);
  return frontOf(field, '#') + digits;
}

const textTerm = (field: Field, text: string): string => frontOf(field, '=') + cut(text);

/** Whether the index holds a term of this field for every object, in the order of the values. */
export const ordersIndex = (field: Field): boolean => field === FIELDS.size || field === FIELDS.time;

export function termsOf(hit: Item): string[] {
  const always = [FIELDS.size, FIELDS.time].map((field) => numberTerm(field, Number(field.read(hit))));
  const terms = new Set(always);
  for (const field of new Set([FIELDS.contentType, FIELDS.owner, ...headerFields(hit.item)])) {
    const value = field.type === 'header' && field.key !== 'content-md5' ? field.read(hit) : undefined;
    if (typeof value !== 'string') continue;
    const number = asNumber(value);
    if (number !== undefined) terms.add(numberTerm(field, number));
    // Both spellings, so that `search.caseInsensitive` can change without a new index.
    else terms.add(textTerm(field, value)).add(textTerm(field, foldCase(value)));
    if (terms.size > MAX_TERMS) return [...always, WIDE];
  }
  return [...terms];
}

const only = (term: string): Span => ({ from: term + END_OF_TERM, before: term + PAST_TERM });
const startingWith = (front: string): Span => ({ from: front, before: front + LAST_LETTER });

export const everyNumber = (field: Field): Span => startingWith(frontOf(field, '#'));

function compared({ operator }: Pick<Filter, 'operator'>, term: string, whole: Span): Span {
  const { from, before } = only(term);
  return { from: operator === '<=' ? whole.from : from, before: operator === '>=' ? whole.before : before };
}

export const numberSpan = (field: Field, operator: Filter['operator'], value: number): Span =>
  compared({ operator }, numberTerm(field, value), everyNumber(field));

function headerSpans({ field, operator, operand, pattern }: Filter): Span[] {
  const text = pattern?.start ?? String(operand);
  const number = asNumber(text);
  if (pattern?.exact) return [only(number === undefined ? textTerm(field, text) : numberTerm(field, number))];
  if (pattern) {
    const mayBeNumber = /^([\d+.-][\d+.e-]*)?$/i.test(text);
    return [startingWith(textTerm(field, text)), ...(mayBeNumber ? [everyNumber(field)] : [])];
  }
  return [
    compared({ operator }, textTerm(field, text), startingWith(frontOf(field, '='))),
    number === undefined ? everyNumber(field) : numberSpan(field, operator, number),
  ];
}

/** The postings that name every object which passes a filter. Undefined if the index does not hold its field. */
export function spansOf(filter: Filter): Span[] | undefined {
  const { field, operator, operand, pattern } = filter;
  if (ordersIndex(field)) return [numberSpan(field, operator, Number(operand))];
  if (field.type === 'header') return [...headerSpans(filter), only(WIDE)];
  // An Etag starts with the time of its version.
  if (field === FIELDS.etag && pattern?.exact) return [numberSpan(FIELDS.time, '=', timeOf(pattern.start) || 0)];
  return undefined;
}

/** What two lists of spans have in common. */
export const overlap = (left: Span[], right: Span[]): Span[] =>
  left
    .flatMap((a) =>
      right.map((b) => ({
        from: compareKeys(a.from, b.from) > 0 ? a.from : b.from,
        before: compareKeys(a.before, b.before) < 0 ? a.before : b.before,
      })),
    )
    .filter(({ from, before }) => compareKeys(from, before) < 0);
