import { ENGINE_LIMITS } from '../limits.ts';
import type { Condition, Key, Query, Write } from './table.ts';

/** A write that has passed the limits of both engines, with its value as JSON. */
export interface CheckedWrite {
  op: Write['op'];
  key: Key;
  when?: Condition;
  json: string;
}

/** Whether a row could have this key. Reading one that could not finds nothing. */
export function isStorable({ pk, sk }: Key): boolean {
  const sortBytes = Buffer.byteLength(sk);
  return (
    sortBytes > 0 &&
    sortBytes <= ENGINE_LIMITS.sortKeyBytes &&
    sortBytes + Buffer.byteLength(pk) <= ENGINE_LIMITS.keyBytes
  );
}

export const keyText = ({ pk, sk }: Key): string => `${pk.length}:${pk}${sk}`;

export function checkCommit(writes: readonly Write[]): CheckedWrite[] {
  if (writes.length > ENGINE_LIMITS.commitWrites) {
    throw new RangeError(`A commit holds at most ${ENGINE_LIMITS.commitWrites} writes, not ${writes.length}.`);
  }
  const seen = new Set<string>();
  let totalBytes = 0;
  return writes.map((write) => {
    const { key } = write;
    if (!isStorable(key)) throw new RangeError(`A key in ${key.pk.slice(0, 64)} is empty or too long.`);
    const text = keyText(key);
    if (seen.has(text)) throw new RangeError(`A commit names a row of ${key.pk} twice.`);
    seen.add(text);
    const json = write.op === 'put' ? JSON.stringify(write.value) : '';
    const bytes = Buffer.byteLength(json);
    if (bytes > ENGINE_LIMITS.valueBytes) throw new RangeError(`A row of ${key.pk} is too large: ${bytes} bytes.`);
    totalBytes += bytes + Buffer.byteLength(text);
    if (totalBytes > ENGINE_LIMITS.commitBytes) throw new RangeError('A commit is too large: over 4 MB.');
    return { op: write.op, key, when: write.when, json };
  });
}

/** Random, so that a row which is removed and written again never meets an old condition. */
export const newRowVersion = (): number => 1 + Math.floor(Math.random() * 2 ** 52);

const ZERO = Buffer.from([0]);
/** No UTF-8 text holds this byte, so it sorts after every continuation of a prefix. */
export const PAST_TEXT = Buffer.from([0xff]);

/** The sort keys that a query covers, as bytes: `low` is included and `high` is not. Undefined if there are none. */
export function byteRange(query: Query): { low: Buffer; high: Buffer } | undefined {
  let low: Buffer = ZERO;
  let high: Buffer = PAST_TEXT;
  const bound = (text: string, suffix?: Buffer): Buffer => {
    const bytes = Buffer.from(text);
    // Every stored key that shares the cut bytes is those bytes alone, and so sorts before the whole text.
    if (bytes.length > ENGINE_LIMITS.sortKeyBytes) {
      return Buffer.concat([bytes.subarray(0, ENGINE_LIMITS.sortKeyBytes), ZERO]);
    }
    return suffix ? Buffer.concat([bytes, suffix]) : bytes;
  };
  const raise = (text: string | undefined, suffix?: Buffer): void => {
    const bytes = text === undefined ? low : bound(text, suffix);
    if (bytes.compare(low) > 0) low = bytes;
  };
  const lower = (text: string | undefined, suffix?: Buffer): void => {
    const bytes = text === undefined ? high : bound(text, suffix);
    if (bytes.compare(high) < 0) high = bytes;
  };
  raise(query.prefix);
  lower(query.prefix, PAST_TEXT);
  raise(query.from);
  raise(query.after, ZERO);
  raise(query.afterPrefix, PAST_TEXT);
  lower(query.before);
  if (query.reverse) lower(query.cursor);
  else raise(query.cursor, ZERO);
  return low.compare(high) < 0 ? { low, high } : undefined;
}
