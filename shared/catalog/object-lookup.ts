import { setImmediate } from 'node:timers/promises';
import { keyIn } from '../engines/table.ts';
import { isUuid } from '../ids.ts';
import type { Services } from '../services.ts';
import { historiesIn, objectsIn, versionsOf } from './keys/objects.ts';
import type { Version } from './rows.ts';
import { firstRows } from './scan.ts';
import { isExpired } from './versioning.ts';

const VERSIONS_PER_PAGE = 200;

/** The live current version: one read. */
export async function findCurrent(
  { table, clock }: Services,
  container: string,
  name: string,
): Promise<Version | undefined> {
  const version = (await table.get(keyIn(objectsIn(container), name)))?.value;
  return version && !isExpired(version, clock.now()) ? version : undefined;
}

/** A version or delete marker by its id, or the unversioned one by `null`. */
export async function findVersion(
  services: Services,
  container: string,
  name: string,
  id: string,
): Promise<Version | undefined> {
  const { table, clock } = services;
  if (id !== 'null' && !isUuid(id)) return undefined;
  const asCurrent = async (): Promise<Version | undefined> => {
    const current = (await table.get(keyIn(objectsIn(container), name)))?.value;
    return current && (id === 'null' ? !current.versioned : current.id === id) ? current : undefined;
  };
  const asOther = async (): Promise<Version | undefined> => {
    const stored = id === 'null' ? (await table.get(keyIn(historiesIn(container), name)))?.value.nullId : id;
    return stored ? (await table.get(keyIn(versionsOf(container, name), stored)))?.value : undefined;
  };
  // A version can move either way between the two reads, so a miss looks once more.
  const version = (await asCurrent()) ?? (await asOther()) ?? (await asCurrent());
  return version && !isExpired(version, clock.now()) ? version : undefined;
}

/** Every stored version and marker of a name, newest first, expired ones included. */
export async function* allVersions(
  { table }: Services,
  container: string,
  name: string,
  before?: string,
): AsyncGenerator<Version> {
  let bound = before;
  const currentInBound = async (): Promise<Version | undefined> => {
    const version = (await table.get(keyIn(objectsIn(container), name)))?.value;
    return version && (bound === undefined || version.id < bound) ? version : undefined;
  };
  const current = await currentInBound();
  if (current) yield current;
  bound = current?.id ?? bound;
  do {
    const rows = await firstRows(table, versionsOf(container, name), VERSIONS_PER_PAGE, {
      reverse: true,
      before: bound,
    });
    const end = rows.length === VERSIONS_PER_PAGE ? rows.at(-1)?.sk : undefined;
    const page = rows.map(({ value }) => value);
    // A delete of everything newer moves a version to the current row, out of reach of the read above.
    const promoted = await currentInBound();
    if (promoted && promoted.id > (end ?? '') && !rows.some(({ sk }) => sk === promoted.id)) page.push(promoted);
    yield* page.sort((a, b) => (a.id < b.id ? 1 : -1));
    bound = end;
    if (end) await setImmediate();
  } while (bound !== undefined);
}

/** The live current version, or with an id, that version or delete marker. */
export const findObject = (
  services: Services,
  container: string,
  name: string,
  versionId?: string,
): Promise<Version | undefined> =>
  versionId === undefined ? findCurrent(services, container, name) : findVersion(services, container, name, versionId);
