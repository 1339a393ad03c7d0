import { quoted, SkepError } from './errors.ts';
import { parseIsoTime } from './iso-time.ts';

export function decodePercent(text: string, what: string): string {
  if (!text.includes('%')) return text;
  try {
    return decodeURIComponent(text);
  } catch {
    throw new SkepError('badObjectName', `${what} is not percent-encoded UTF-8. Write a literal % as %25.`);
  }
}

const decode = (text: string): string =>
  decodePercent(text.includes('+') ? text.replaceAll('+', ' ') : text, 'The query string');

/** A query string. Look-ups take lower-case names, and ignore the case that the caller used. */
export class Arguments {
  /** Decoded, in order, with names as sent. */
  readonly entries: [name: string, value: string][] = [];
  readonly #last = new Map<string, string>();

  constructor(query: string) {
    for (const pair of query.split('&')) {
      if (pair === '') continue;
      const split = pair.indexOf('=');
      const name = decode(split < 0 ? pair : pair.slice(0, split));
      const value = split < 0 ? '' : decode(pair.slice(split + 1));
      this.entries.push([name, value]);
      this.#last.set(name.toLowerCase(), value);
    }
  }

  has(name: string): boolean {
    return this.#last.has(name);
  }

  get(name: string): string | undefined {
    return this.#last.get(name);
  }

  all(name: string): string[] {
    return this.entries.flatMap(([given, value]) => (given.toLowerCase() === name ? [value] : []));
  }

  /** No value, `yes` and `true` are true; `no`, `false` and absence are false. */
  flag(name: string): boolean {
    const value = this.get(name)?.toLowerCase() ?? 'no';
    if (value === '' || value === 'yes' || value === 'true') return true;
    if (value === 'no' || value === 'false') return false;
    throw new SkepError('badArgument', `The argument ${name} takes yes or no, not "${value}".`);
  }

  integer(name: string, min: number, max: number): number | undefined {
    const text = this.get(name);
    if (text === undefined) return undefined;
    if (/^-?\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new SkepError(
      'badArgument',
      `The argument ${name} takes a whole number from ${min} to ${max}, not "${text}".`,
    );
  }

  /** An ISO 8601 day or time, which must be given. */
  time(name: string): number {
    const text = this.get(name);
    const example = 'a time such as 2026-07-01T00:00Z';
    if (text === undefined) throw new SkepError('missingArgument', `The argument ${name} is missing. Give ${example}.`);
    const time = parseIsoTime(text);
    if (time !== undefined) return time;
    throw new SkepError('badArgument', `The argument ${name} takes ${example}, not ${quoted(text)}.`);
  }
}

/** The value of an argument that must be given, and be one of some words exactly. */
export function choiceOf<T extends string>(name: string, choices: readonly T[], given: string | undefined): T {
  const found = choices.find((known) => known === given);
  if (found !== undefined) return found;
  if (given === undefined) {
    throw new SkepError('missingArgument', `The argument ${name} is missing. It takes ${choices.join(', ')}.`);
  }
  throw new SkepError('badArgument', `The argument ${name} takes ${choices.join(', ')}, not ${quoted(given)}.`);
}
