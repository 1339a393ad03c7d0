import { quoted, SkepError } from './errors.ts';
import { headerValue, type StoredHeaders } from './headers.ts';

/** What holds for an object from the end of the lifepoint before until `endsAt`. */
export interface Lifepoint {
  /** Infinity for one that lasts for ever. */
  endsAt: number;
  /** A number of copies, or `k:p`. */
  reps?: string;
  deletable?: boolean;
  delete?: true;
}

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
/** HTTP's three date forms. `Date.parse` would take almost anything, and read a date without a zone as local. */
const DATE_FORMS = [
  /^(?:[a-z]+,? *)?(?<day>\d\d?)[ -]+(?<month>[a-z]{3})[ -]+(?<year>\d{4}|\d\d) +(?<time>\d\d:\d\d:\d\d) *(?:gmt|utc|\+0000)$/,
  /^[a-z]{3} +(?<month>[a-z]{3}) +(?<day>\d\d?) +(?<time>\d\d:\d\d:\d\d) +(?<year>\d{4})$/,
];

const CONSTRAINTS: [RegExp, (value: string) => Partial<Lifepoint>][] = [
  [/^reps ?= ?([1-9]\d{0,2}(?::[1-9]\d{0,2})?)$/, (reps) => ({ reps })],
  [/^deletable(?: ?= ?(?:yes|true))?$/, () => ({ deletable: true })],
  [/^deletable ?= ?(?:no|false)$/, () => ({ deletable: false })],
  [/^delete(?: ?= ?(?:yes|true))?$/, () => ({ delete: true })],
];

function refuse(problem: string): never {
  throw new SkepError(
    'badRequest',
    `The Lifepoint header is not valid: ${problem}. Write it like [Wed, 01 Jan 2031 00:00:00 GMT] reps=3, deletable=no.`,
  );
}

function parseDate(text: string): number {
  if (text === '') return Number.POSITIVE_INFINITY;
  const {
    day = '',
    month = '',
    year = '',
    time,
  } = DATE_FORMS.map((form) => form.exec(text)).find(Boolean)?.groups ?? {};
  const fullYear = year.length === 2 ? (year < '70' ? '20' : '19') + year : year;
  const iso = `${fullYear}-${String(MONTHS.indexOf(month) + 1).padStart(2, '0')}-${day.padStart(2, '0')}T${time}.000Z`;
  const date = new Date(iso);
  // The way back catches 30 February, which would otherwise roll over.
  return date.toJSON() === iso ? date.getTime() : refuse(`${quoted(text)} is not an HTTP date`);
}

function parseLifepoint(text: string): Lifepoint {
  const [, date, rest = ''] = /^([^\]]*)\](.*)$/.exec(text) ?? refuse('a [ has no ]');
  const lifepoint: Lifepoint = { endsAt: parseDate(date?.trim() ?? '') };
  for (const constraint of rest.split(',').flatMap((item) => item.trim() || [])) {
    const [form, read] =
      CONSTRAINTS.find(([form]) => form.test(constraint)) ??
      refuse(`${quoted(constraint)} is none of reps=N, reps=k:p, deletable=yes, deletable=no and delete`);
    Object.assign(lifepoint, read(form.exec(constraint)?.[1] ?? ''));
  }
  if (lifepoint.delete && lifepoint.deletable === false) refuse('one lifepoint says both delete and deletable=no');
  return lifepoint;
}

/** The lifepoints among an object's headers, in order. Throws if one cannot be parsed. */
export function lifepointsOf(headers: StoredHeaders): Lifepoint[] {
  const text = headerValue(headers, 'lifepoint');
  if (text === undefined) return [];
  const [before, ...lifepoints] = text.toLowerCase().replace(/\s+/g, ' ').split('[');
  if (before?.trim() || lifepoints.length === 0) refuse('it must start with an end date in square brackets, or []');
  return lifepoints.map(parseLifepoint);
}

/** The first lifepoint that has not ended. It applies alone. */
export const lifepointAt = (headers: StoredHeaders, now: number): Lifepoint | undefined =>
  lifepointsOf(headers).find(({ endsAt }) => endsAt > now);

/** When a `delete` lifepoint first applies to an object written at `writtenAt`, if ever. */
export function expiryOf(headers: StoredHeaders, writtenAt: number): number | undefined {
  let start = writtenAt;
  for (const lifepoint of lifepointsOf(headers)) {
    if (lifepoint.endsAt <= start) continue;
    if (lifepoint.delete) return start;
    start = lifepoint.endsAt;
  }
  return undefined;
}
