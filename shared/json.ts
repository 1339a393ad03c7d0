import type * as z from 'zod';
import { messageOf, SkepError } from './errors.ts';
import { LIMITS } from './limits.ts';

export function detectEncoding(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a mark, a zero beside the first ASCII character gives UTF-16 away.
  if (bytes[0] === 0) return 'utf-16be';
  return bytes[1] === 0 ? 'utf-16le' : 'utf-8';
}

/** Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Uint8Array, what: string): string {
  try {
    return new TextDecoder(detectEncoding(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw new SkepError('badJson', `${what} is neither UTF-8 nor UTF-16 text. Save it as UTF-8.`);
  }
}

/** Says where parsing stopped. The parser's own message may quote the text, which can hold a password. */
function describeSyntaxError(text: string, error: unknown): string {
  const isCutShort = (problem: unknown, length: number): boolean =>
    /end of JSON/.test(messageOf(problem)) || Number(/at position (\d+)/.exec(messageOf(problem))?.[1]) >= length;
  if (isCutShort(error, text.length)) return 'it ends too early';
  // The shortest prefix that is wrong, and not just unfinished, ends at the fault.
  let [low, high] = [0, text.length];
  while (low + 1 < high) {
    const middle = (low + high) >> 1;
    try {
      JSON.parse(text.slice(0, middle));
      low = middle;
    } catch (problem) {
      if (isCutShort(problem, middle)) low = middle;
      else high = middle;
    }
  }
  const lines = text.slice(0, low).split(/\r\n|\r|\n/);
  return `unexpected text at line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
}

function exceedsDepth(value: unknown, allowed: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return allowed === 0 || Object.values(value).some((inner) => exceedsDepth(inner, allowed - 1));
}

export function parseJson(bytes: Uint8Array, what: string): unknown {
  const text = decodeText(bytes, what);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new SkepError('badJson', `${what} is not valid JSON: ${describeSyntaxError(text, error)}.`);
  }
  if (exceedsDepth(value, LIMITS.jsonDepth)) {
    throw new SkepError('badJson', `${what} is nested deeper than ${LIMITS.jsonDepth} levels.`);
  }
  return value;
}

/** Checks a value against its schema. The error names every faulty field. */
export function validate<S extends z.ZodType>(schema: S, value: unknown, what: string): z.output<S> {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const fields = result.error.issues.map(({ path, message }) => `${path.join('.') || '(top level)'}: ${message}`);
  throw new SkepError('badDocument', `${what} is not valid. ${fields.slice(0, 3).join('; ')}`, { fields });
}
