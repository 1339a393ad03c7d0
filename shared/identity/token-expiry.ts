import { DAY, SECOND } from '../clock.ts';
import { quoted, SkepError } from '../errors.ts';
import { parseIsoTime } from '../iso-time.ts';

const LATEST = Date.UTC(9999, 11, 31, 23, 59, 59);

const FORMS: [RegExp, (text: string, now: number) => number | undefined][] = [
  [/^\+\d+(\.\d+)?$/, (text, now) => now + Math.round(Number(text) * DAY)],
  [/^\d{4}$/, (text) => parseIsoTime(`${text}-01-01`)],
  [/^\d+(\.\d+)?$/, (text) => Math.round(Number(text) * SECOND)],
  [/^/, parseIsoTime],
];

/** Reads `X-User-Token-Expires-Meta`. A year or a day means its first moment, in UTC. */
export function parseExpiry(text: string, now: number): number {
  const time = FORMS.find(([form]) => form.test(text))?.[1](text, now) ?? Number.NaN;
  const refuse = (problem: string): SkepError =>
    new SkepError('badArgument', `X-User-Token-Expires-Meta ${quoted(text)} ${problem}.`);
  if (!(time <= LATEST)) throw refuse('is not POSIX seconds, +N days, YYYY, YYYY-MM-DD or an ISO 8601 time');
  if (time <= now) throw refuse('is in the past');
  return time;
}
