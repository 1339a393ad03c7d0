import { isUtf8 } from 'node:buffer';
import { SkepError } from './errors.ts';
import { LIMITS } from './limits.ts';

/** Metadata as the caller spelt it, in order, with repeats. Values are text, not wire bytes. */
export type StoredHeaders = [name: string, value: string][];

const STORED = new RegExp(
  '^(x-.+-meta(-.+)?|content-(type|disposition|encoding|language|location|md5)|cache-control|expires|allow|lifepoint' +
    '|policy-.+|castor-(?!system-).+|castor-system-decorates)$',
  'i',
);
/** Kept as fields of their own, so that no caller can forge them. */
const DERIVED = /^x-(owner|last-modified-by)-meta$/i;
const NON_ASCII = /[\u0080-\uffff]/;

export const isStoredHeader = (name: string): boolean => STORED.test(name) && !DERIVED.test(name);

/** Node hands over a header's bytes as Latin-1. Most clients meant UTF-8. */
export function fromWire(value: string): string {
  if (!NON_ASCII.test(value)) return value;
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : value;
}

export const toWire = (text: string): string =>
  (NON_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text).replace(/[^\t\x20-\x7e\x80-\xff]/g, ' ');

export function checkHeaderLimits(headers: StoredHeaders): StoredHeaders {
  const refuse = (problem: string): never => {
    throw new SkepError('metadataTooLarge', problem);
  };
  if (headers.length > LIMITS.storedHeaders) refuse(`At most ${LIMITS.storedHeaders} headers can be stored.`);
  let total = 0;
  for (const [name, value] of headers) {
    const bytes = name.length + Buffer.byteLength(value);
    if (bytes > LIMITS.storedHeaderBytes) refuse(`${name.slice(0, 80)} is over ${LIMITS.storedHeaderBytes} bytes.`);
    total += bytes;
  }
  if (total > LIMITS.storedHeadersBytes)
    refuse(`The stored headers are over ${LIMITS.storedHeadersBytes} bytes in all.`);
  return headers;
}

/** The headers to store, out of a flat list of names and wire values such as `rawHeaders`. */
export function pickStoredHeaders(raw: readonly string[]): StoredHeaders {
  const headers: StoredHeaders = [];
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index] ?? '';
    if (isStoredHeader(name)) headers.push([name, fromWire(raw[index + 1] ?? '')]);
  }
  return checkHeaderLimits(headers);
}

/** Every value of a header, joined as HTTP joins repeats. `name` is in lower case. */
export function headerValue(headers: StoredHeaders, name: string): string | undefined {
  let joined: string | undefined;
  for (const [stored, value] of headers) {
    if (stored.toLowerCase() === name) joined = joined === undefined ? value : `${joined}, ${value}`;
  }
  return joined;
}

/** `kept`, with every header that `given` names replaced. */
export function mergeHeaders(kept: StoredHeaders, given: StoredHeaders): StoredHeaders {
  const replaced = new Set(given.map(([name]) => name.toLowerCase()));
  return checkHeaderLimits([...kept.filter(([name]) => !replaced.has(name.toLowerCase())), ...given]);
}
