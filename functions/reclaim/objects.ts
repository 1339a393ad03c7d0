import { auditReclaimed } from '../../shared/audit/audit.ts';
import { inBatches, mapConcurrently } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { addUsage, isNoUsage, noUsage } from '../../shared/catalog/changes.ts';
import {
  historiesIn,
  objectsIn,
  removedVersionsOf,
  unnamedKey,
  versionsOf,
} from '../../shared/catalog/keys/objects.ts';
import { usageOf } from '../../shared/catalog/object-edit.ts';
import { freeAt } from '../../shared/catalog/object-holds.ts';
import type { History, Version } from '../../shared/catalog/rows.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { keyIn, type Row } from '../../shared/engines/table.ts';
import { releaseBlobsJob } from '../../shared/jobs/reclaim.ts';
import { COMMITS_PER_PAGE, type Page, ROWS_PER_COMMIT, ROWS_PER_PAGE, type Stage } from './page.ts';

/** With its history and its pointer, what one name loses at a time fits one commit. */
const VERSIONS_AT_ONCE = ROWS_PER_COMMIT - 2;
const READS_AT_ONCE = 16;

/** What one name loses in one commit. */
interface Removal {
  name: string;
  versions: Row<Version>[];
  /** How many more rows `alongside` stages. */
  otherRows: number;
  alongside?(batch: Batch): void;
}

/** The versions that may go. The others are noted in the progress. */
function sparingHeld({ services, scope, place: { progress } }: Page, rows: Row<Version>[]): Row<Version>[] {
  const now = services.clock.now();
  const lifted = scope.chain.some(({ deleted }) => deleted?.holdsLifted);
  return rows.filter(({ value }) => {
    const time = value.marker ? now : freeAt(value, now, lifted);
    if (time <= now) return true;
    const first = Math.min(progress.freeAt ?? Infinity, time);
    progress.held++;
    progress.freeAt = Number.isFinite(first) ? first : undefined;
    return false;
  });
}

async function commitRemovals({ services, scope, cause, place }: Page, removals: Removal[]): Promise<void> {
  const batch = new Batch(services);
  const usage = noUsage();
  const ids: string[] = [];
  for (const { versions, alongside } of removals) {
    alongside?.(batch);
    for (const row of versions) {
      batch.remove(row, row.version);
      addUsage(usage, usageOf(row.value), -1);
      if (row.value.blob) ids.push(row.value.blob.id);
    }
  }
  if (!isNoUsage(usage)) batch.record({ kind: 'space', at: services.clock.now(), path: scope.path, usage });
  // As a job of this commit's size. Through the outbox they would be merged into a few long ones that run in turn.
  if (ids.length > 0) batch.schedule(releaseBlobsJob, { ids, now: cause.now || scope.context.deleted?.now });
  await batch.commit();
  const gone = removals.flatMap(({ name, versions }) =>
    versions.map(({ value }) => ({ name, versionId: value.versioned && value.id })),
  );
  auditReclaimed(services, scope, scope.context.deleted ?? cause, gone);
  place.progress.objects -= usage.objects;
  place.progress.bytes -= usage.bytes;
}

/** Packs removals into commits, and sends them all at once. */
async function remove(page: Page, removals: Removal[]): Promise<void> {
  const commits: Removal[][] = [];
  let room = 0;
  for (const removal of removals) {
    const rows = removal.versions.length + removal.otherRows;
    if (rows === 0) continue;
    if (rows > room) {
      commits.push([]);
      room = ROWS_PER_COMMIT;
    }
    commits.at(-1)?.push(removal);
    room -= rows;
  }
  await mapConcurrently(commits, COMMITS_PER_PAGE, (commit) => commitRemovals(page, commit));
}

/** The old versions and tombstones of one name, or as many as a commit holds. `resume` is set if there are more. */
async function removalOfHistory(
  page: Page,
  history: Row<History>,
  after?: string,
): Promise<Removal & { resume?: string }> {
  const { services, scope } = page;
  const { table } = services;
  const [container, name] = [scope.context.uuid, history.sk];
  const found =
    history.value.versions > 0 ? await firstRows(table, versionsOf(container, name), VERSIONS_AT_ONCE, { after }) : [];
  const tombstones = await firstRows(table, removedVersionsOf(container, name), VERSIONS_AT_ONCE - found.length);
  const isWhole = found.length + tombstones.length < VERSIONS_AT_ONCE;
  const versions = sparingHeld(page, found);
  const left = (isWhole && after === undefined ? found.length : history.value.versions) - versions.length;
  const lastOfName =
    !scope.bucket && versions.length > 0 && left === 0 && !(await table.get(keyIn(objectsIn(container), name)));
  const nullId = versions.some(({ sk }) => sk === history.value.nullId) ? undefined : history.value.nullId;
  return {
    name,
    versions,
    otherRows: tombstones.length + (lastOfName ? 2 : 1),
    resume: isWhole ? undefined : (found.at(-1)?.sk ?? after ?? ''),
    alongside(batch) {
      for (const tombstone of tombstones) batch.remove(tombstone);
      if (lastOfName) batch.remove(unnamedKey(name));
      if (isWhole && left === 0) batch.remove(history, history.version);
      else batch.put(history, { ...history.value, versions: left, nullId }, history.version);
    },
  };
}

/** Old versions, delete markers and tombstones. */
export const removeHistories: Stage = async (page) => {
  const { services, scope, place } = page;
  const rows = await firstRows(services.table, historiesIn(scope.context.uuid), ROWS_PER_PAGE, { after: place.after });
  // A page ends with the first name that will not fit one commit, so that only one name is ever half done.
  const names: Row<History>[] = [];
  let room = ROWS_PER_PAGE;
  for (const row of rows) {
    names.push(row);
    room -= row.value.versions + 1;
    if (room <= 0 || row.value.versions >= VERSIONS_AT_ONCE) break;
  }
  const removals = await mapConcurrently(names, READS_AT_ONCE, (row) =>
    removalOfHistory(page, row, row === names[0] ? place.afterVersion : undefined),
  );
  await remove(page, removals);
  for (const { name, resume } of removals) {
    place.afterVersion = resume;
    if (resume !== undefined) return true;
    place.after = name;
  }
  return names.length < rows.length || rows.length === ROWS_PER_PAGE;
};

/** Current versions. An unnamed object's pointer goes with the last of its versions. */
export const removeObjects: Stage = async (page) => {
  const { services, scope, place } = page;
  const { uuid } = scope.context;
  const rows = await firstRows(services.table, objectsIn(uuid), ROWS_PER_PAGE, { after: place.after });
  const free = sparingHeld(page, rows);
  const historyKeys = scope.bucket ? [] : free.map(({ sk }) => keyIn(historiesIn(uuid), sk));
  const histories = (
    await mapConcurrently(inBatches(historyKeys, 100), READS_AT_ONCE, (keys) => services.table.getMany(keys))
  ).flat();
  const removals = free.map((row, index): Removal => {
    if (scope.bucket || histories[index]?.value.versions) return { name: row.sk, versions: [row], otherRows: 0 };
    return { name: row.sk, versions: [row], otherRows: 1, alongside: (batch) => batch.remove(unnamedKey(row.sk)) };
  });
  await remove(page, removals);
  place.after = rows.at(-1)?.sk;
  return rows.length === ROWS_PER_PAGE;
};
