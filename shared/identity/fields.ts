import * as z from 'zod';
import { quoted, SkepError } from '../errors.ts';
import { decodeText, parseJson } from '../json.ts';

/** An object with just these fields, whose names may be written in any letter case. */
export function fieldsOf<Shape extends z.ZodRawShape>(shape: Shape) {
  const proper = new Map(Object.keys(shape).map((name) => [name.toLowerCase(), name]));
  return z.preprocess((value, context) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    const fields = new Map<string, unknown>();
    for (const [given, inner] of Object.entries(value)) {
      const name = proper.get(given.toLowerCase()) ?? given;
      if (fields.has(name)) context.addIssue({ code: 'custom', path: [name], message: 'is given twice' });
      fields.set(name, inner);
    }
    return Object.fromEntries(fields);
  }, z.strictObject(shape));
}

/**
 * JSON in which no field is lost without a word. `JSON.parse` keeps only the last of two fields with one name, and a
 * schema passes over `__proto__`: either could drop a Deny or a condition.
 */
export function parseStrictly(bytes: Uint8Array, what: string): unknown {
  const value = parseJson(bytes, what);
  const text = decodeText(bytes, what);
  const open: Set<string>[] = [];
  for (const { 0: found, 1: literal, 2: colon, index } of text.matchAll(/[{}]|("(?:[^"\\]|\\.)*")(\s*:)?/g)) {
    if (found === '{') open.push(new Set());
    if (found === '}') open.pop();
    if (!literal || !colon) continue;
    const name: string = JSON.parse(literal);
    if (name === '__proto__' || open.at(-1)?.has(name)) {
      const line = text.slice(0, index).split(/\r\n|\r|\n/).length;
      const field = `line ${line}: the field ${quoted(name)} ${name === '__proto__' ? 'is not allowed' : 'is given twice'}`;
      throw new SkepError('badDocument', `${what} is not valid. ${field}`, { fields: [field] });
    }
    open.at(-1)?.add(name);
  }
  return value;
}
