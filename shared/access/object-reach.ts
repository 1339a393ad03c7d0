import { compileWildcard } from './wildcard.ts';

// How far a resource pattern reaches among the objects of a bucket or, without one, a domain's unnamed objects. It
// goes by the names that they could have, so no object is read.

const UUID_DIGITS = 32;

function couldBeUnnamed(pattern: string): boolean {
  const digits = pattern.slice(1).replaceAll('*', '');
  const fits = pattern.includes('*') ? digits.length <= UUID_DIGITS : digits.length === UUID_DIGITS;
  return fits && /^[0-9a-f?]*$/.test(digits);
}

export function reachesSome(pattern: string, bucket: string | undefined): boolean {
  if (bucket === undefined) return couldBeUnnamed(pattern);
  const letters = [...pattern];
  const start = [...`/${bucket}/`];
  for (const [at, letter] of start.entries()) {
    // It can take the rest of the bucket's name, and an object's name can be whatever follows.
    if (letters[at] === '*') return true;
    if (letters[at] !== letter && letters[at] !== '?') return false;
  }
  return letters.length > start.length;
}

export const reachesAll = (pattern: string, bucket: string | undefined): boolean =>
  pattern.endsWith('*') && compileWildcard(pattern)(bucket === undefined ? '/' : `/${bucket}/`);
