import { compareKeys } from '../engines/table.ts';
import type { Services } from '../services.ts';
import { historiesIn, objectsIn } from './keys/objects.ts';
import { type Entry, folderOf, type ListRange, walkNames } from './listing.ts';
import { allVersions, findVersion } from './object-lookup.ts';
import type { Version } from './rows.ts';
import { isExpired } from './versioning.ts';

export interface VersionRange extends ListRange {
  /** Goes on inside the name `marker`, after this version: an id, or `null` for the unversioned one. */
  versionMarker?: string;
}

/** A version or a delete marker, or without a value, a folder. */
export interface VersionEntry extends Entry<Version> {
  /** Whether it is the newest of its name. */
  latest?: boolean;
}

async function* oneByOne<T>(pages: AsyncIterable<T[]>): AsyncGenerator<T, undefined> {
  for await (const page of pages) yield* page;
}

async function* versionsOfName(
  services: Services,
  container: string,
  name: string,
  now: number,
): AsyncGenerator<VersionEntry> {
  let latest = true;
  for await (const value of allVersions(services, container, name)) {
    if (!isExpired(value, now)) yield { name, value, latest };
    latest = false;
  }
}

/** What a page left of the name that it ended in. */
async function* restOfName(
  services: Services,
  container: string,
  name: string,
  versionMarker: string,
  now: number,
): AsyncGenerator<VersionEntry> {
  // If the unversioned one has gone, so has its place in the order. Starting the name again drops nothing.
  const before = versionMarker === 'null' ? (await findVersion(services, container, name, 'null'))?.id : versionMarker;
  const newest: Version | undefined = (await allVersions(services, container, name).next()).value;
  for await (const value of allVersions(services, container, name, before)) {
    if (!isExpired(value, now)) yield { name, value, latest: value.id === newest?.id };
  }
}

/** Names in order, and the versions of each newest first. `wanted` only sizes the reads. */
export async function* walkVersions(
  services: Services,
  container: string,
  range: VersionRange,
  wanted: number,
): AsyncGenerator<VersionEntry> {
  const { table, clock } = services;
  const { marker, versionMarker, prefix = '' } = range;
  const now = clock.now();
  if (marker && versionMarker && marker.startsWith(prefix) && !folderOf(marker, range)) {
    yield* restOfName(services, container, marker, versionMarker, now);
  }
  const currents = oneByOne(walkNames(table, objectsIn(container), range, wanted, (v) => !isExpired(v, now)));
  const histories = oneByOne(walkNames(table, historiesIn(container), range, wanted, (h) => h.versions > 0));
  let current = (await currents.next()).value;
  let history = (await histories.next()).value;
  for (;;) {
    const first = history && (!current || compareKeys(history.name, current.name) <= 0) ? history : current;
    if (!first) return;
    const { name, value } = first;
    if (!value) yield { name };
    else if (first === history) yield* versionsOfName(services, container, name, now);
    else yield { name, value: current?.value, latest: true };
    if (current?.name === name) current = (await currents.next()).value;
    if (history?.name === name) history = (await histories.next()).value;
  }
}

/** Every version, delete marker and folder of a bucket, exactly as the catalog has them. */
export async function listVersions(
  services: Services,
  container: string,
  range: VersionRange,
  limit: number,
): Promise<{ entries: VersionEntry[]; truncated: boolean }> {
  const entries: VersionEntry[] = [];
  for await (const entry of walkVersions(services, container, range, limit + 1)) {
    if (entries.length === limit) return { entries, truncated: true };
    entries.push(entry);
  }
  return { entries, truncated: false };
}
