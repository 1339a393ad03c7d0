import { setImmediate } from 'node:timers/promises';
import type { Partition, Range, Table } from '../engines/table.ts';
import type { Services } from '../services.ts';
import { objectsIn } from './keys/objects.ts';
import type { Version } from './rows.ts';
import { isExpired } from './versioning.ts';

export interface ListRange {
  prefix?: string;
  /** Starts after this name. If it falls in a folder, after the whole folder. */
  marker?: string;
  delimiter?: string;
}

/** A row by its name, or without a value, a folder. */
export interface Entry<T> {
  name: string;
  value?: T;
}

const MAX_PAGE_ROWS = 1000;

export function folderOf(name: string, { prefix = '', delimiter }: ListRange): string | undefined {
  const at = delimiter && name.startsWith(prefix) ? name.indexOf(delimiter, prefix.length) : -1;
  return at < 0 ? undefined : name.slice(0, at + (delimiter?.length ?? 0));
}

/** Walks a partition in name order, and passes over each folder with one seek. Yields a page at a time. */
export async function* walkNames<T>(
  table: Table,
  partition: Partition<T>,
  range: ListRange,
  wanted: number,
  counts: (value: T, name: string) => boolean,
): AsyncGenerator<Entry<T>[]> {
  const { prefix, marker, delimiter } = range;
  let folder = marker ? folderOf(marker, range) : undefined;
  let start: Range & { cursor?: string } = folder ? { afterPrefix: folder } : { after: marker || undefined };
  const fullPage = Math.max(1, Math.min(wanted, MAX_PAGE_ROWS));
  // Rows past the first of a folder are read for nothing, so pages stay short for as long as folders turn up.
  let limit = delimiter ? 1 : fullPage;
  for (let pages = 1; ; pages++) {
    const page = await table.query(partition, { prefix, ...start, limit });
    const entries: Entry<T>[] = [];
    for (const { sk, value } of page.rows) {
      if ((folder && sk.startsWith(folder)) || !counts(value, sk)) continue;
      folder = folderOf(sk, range);
      entries.push(folder ? { name: folder } : { name: sk, value });
    }
    if (entries.length > 0) yield entries;
    if (page.cursor === undefined) return;
    const inFolder = folder !== undefined && page.cursor.startsWith(folder);
    start = inFolder ? { afterPrefix: folder } : { cursor: page.cursor };
    limit = inFolder ? 1 : Math.min(limit * 4, MAX_PAGE_ROWS);
    if (limit === MAX_PAGE_ROWS || pages % 256 === 0) await setImmediate();
  }
}

export interface Listing<T> {
  entries: Entry<T>[];
  truncated: boolean;
}

/** The live objects and folders of a bucket, exactly as the catalog has them. */
export async function listObjects(
  { table, clock }: Services,
  container: string,
  range: ListRange,
  limit: number,
): Promise<Listing<Version>> {
  const now = clock.now();
  const entries: Entry<Version>[] = [];
  for await (const page of walkNames(table, objectsIn(container), range, limit + 1, (v) => !isExpired(v, now))) {
    entries.push(...page);
    if (entries.length > limit) return { entries: entries.slice(0, limit), truncated: true };
  }
  return { entries, truncated: false };
}
