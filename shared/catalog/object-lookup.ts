import { keyIn } from '../engines/table.ts';
import { isUuid } from '../ids.ts';
import type { Services } from '../services.ts';
import { historiesIn, objectsIn, versionsOf } from './keys/objects.ts';
import type { Version } from './rows.ts';
import { scan } from './scan.ts';
import { isExpired } from './versioning.ts';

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
  const current = (await table.get(keyIn(objectsIn(container), name)))?.value;
  if (current && (before === undefined || current.id < before)) yield current;
  for await (const row of scan(table, versionsOf(container, name), { reverse: true, before })) {
    if (!current || row.sk < current.id) yield row.value;
  }
}

/** The live current version, or with an id, that version or delete marker. */
export const findObject = (
  services: Services,
  container: string,
  name: string,
  versionId?: string,
): Promise<Version | undefined> =>
  versionId === undefined ? findCurrent(services, container, name) : findVersion(services, container, name, versionId);
