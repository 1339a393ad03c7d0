import { DAY, SECOND } from '../clock.ts';
import { SkepError } from '../errors.ts';

const LATEST = Date.UTC(9999, 11, 31, 23, 59, 59);

function isoTime(text: string): number {
  const [, day, time = 'T00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:([T ][\d:.]+)(Z|[+-]\d\d:?\d\d)?)?$/i.exec(text) ?? [];
  const midnight = Date.parse(`${day}T00:00Z`);
  // Date.parse takes the 31st of February for a day in March.
  if (Number.isNaN(midnight) || new Date(midnight).toISOString().slice(0, 10) !== day) return Number.NaN;
  return Date.parse(`${day}T${time.slice(1)}${zone.toUpperCase()}`);
}

const FORMS: [RegExp, (text: string, now: number) => number][] = [
  [/^\+\d+(\.\d+)?$/, (text, now) => now + Math.round(Number(text) * DAY)],
  [/^\d{4}$/, (text) => isoTime(`${text}-01-01`)],
  [/^\d+(\.\d+)?$/, (text) => Math.round(Number(text) * SECOND)],
  [/^/, isoTime],
];

/** Reads `X-User-Token-Expires-Meta`. A year or a day means its first moment, in UTC. */
export function parseExpiry(text: string, now: number): number {
  const time = FORMS.find(([form]) => form.test(text))?.[1](text, now) ?? Number.NaN;
  const refuse = (problem: string): SkepError =>
    new SkepError('badArgument', `X-User-Token-Expires-Meta "${text.slice(0, 40)}" ${problem}.`);
  if (!(time <= LATEST)) throw refuse('is not POSIX seconds, +N days, YYYY, YYYY-MM-DD or an ISO 8601 time');
  if (time <= now) throw refuse('is in the past');
  return time;
}
