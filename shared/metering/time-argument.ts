import type { Arguments } from '../arguments.ts';
import { SkepError } from '../errors.ts';

// An unescaped + in a query string arrives as a space.
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:T(\d\d:\d\d)(:\d\d(?:\.\d{1,9})?)?(Z|[+ -]\d\d:?\d\d)?)?$/;

/** An ISO 8601 day or time, in UTC unless it has an offset. */
export function timeArgument(args: Arguments, name: string): number {
  const text = args.get(name);
  const example = 'a time such as 2026-07-01T00:00Z';
  if (text === undefined) throw new SkepError('missingArgument', `The argument ${name} is missing. Give ${example}.`);
  const [, day, minutes = '00:00', seconds = ':00', zone = 'Z'] = ISO_TIME.exec(text.toUpperCase()) ?? [];
  const time = Date.parse(`${day}T${minutes}${seconds}${zone.replace(' ', '+')}`);
  // Date.parse takes 30 February for a day in March.
  if (day && Number.isFinite(time) && new Date(day).toISOString().startsWith(day)) return time;
  throw new SkepError('badArgument', `The argument ${name} takes ${example}, not "${text.slice(0, 80)}".`);
}
