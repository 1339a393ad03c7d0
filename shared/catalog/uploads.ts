import { keyIn, type Row, unchanged } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import { clearUploadJob } from '../jobs/expiry.ts';
import type { Services } from '../services.ts';
import { Batch, retryOnConflict } from './batch.ts';
import type { BlobRef } from './blob-rows.ts';
import { addUsage, isNoUsage, noUsage } from './changes.ts';
import { partKey, partsOf, scaffoldOf, uploadNamesIn, uploadsOf } from './keys/objects.ts';
import { folderOf, type Listing, type ListRange, walkNames } from './listing.ts';
import type { Usage } from './rows.ts';
import { firstRows, scan } from './scan.ts';
import type { Scope } from './scope.ts';
import type { Part, Upload, UploadCount } from './upload-rows.ts';

const ROWS_PER_COMMIT = 80;

/** Says which upload is meant. */
export interface UploadRef {
  scope: Scope;
  name: string;
  uploadId: string;
}

export const isUploadId = (text: string): boolean => /^[0-9a-f]{98}$/.test(text);

/** A part counts as bytes, but not as an object. */
export const usageOfPart = ({ size, blob }: Part): Usage => ({ bytes: size, stored: blob?.stored ?? 0, objects: 0 });

export const uploadRow = async ({ table }: Services, ref: UploadRef): Promise<Row<Upload> | undefined> =>
  isUploadId(ref.uploadId) && ref.name
    ? table.get(keyIn(uploadsOf(ref.scope.context.uuid, ref.name), ref.uploadId))
    : undefined;

/** The row of an upload that is still open. */
export async function requireUpload(services: Services, ref: UploadRef): Promise<Row<Upload>> {
  const row = await uploadRow(services, ref);
  if (row && !row.value.closed) return row;
  throw new SkepError('noSuchUpload', 'This name has no such upload. It may have been completed or aborted.');
}

export async function stageUploadCount(batch: Batch, scope: Scope, name: string, delta: UploadCount): Promise<void> {
  const key = keyIn(uploadNamesIn(scope.context.uuid), name);
  const row = await batch.services.table.get(key);
  const count = { open: (row?.value.open ?? 0) + delta.open, closed: (row?.value.closed ?? 0) + delta.closed };
  if (count.open + count.closed > 0) batch.put(key, count, unchanged(row));
  else batch.remove(key, unchanged(row));
}

/** Ends an upload. `settled` is the usage of the parts that an object takes over in this same commit. */
export async function stageUploadClose(batch: Batch, scope: Scope, row: Row<Upload>, settled?: Usage): Promise<void> {
  const { name, id } = row.value;
  batch.put(row, { ...row.value, closed: true, settled }, row.version);
  await stageUploadCount(batch, scope, name, { open: -1, closed: 1 });
  batch.schedule(clearUploadJob, { container: scope.context.uuid, name, uploadId: id });
  if (!settled || isNoUsage(settled)) return;
  const usage = addUsage(noUsage(), settled, -1);
  batch.record({ kind: 'space', at: batch.services.clock.now(), path: scope.path, usage });
}

export const abortUpload = (services: Services, ref: UploadRef): Promise<void> =>
  retryOnConflict(async () => {
    const batch = new Batch(services);
    await stageUploadClose(batch, ref.scope, await requireUpload(services, ref));
    await batch.commit();
  });

/** Stages the removal of one page of an upload that can gain no more rows. True if that was the last page. */
export async function stageUploadClearing(batch: Batch, scope: Scope, row: Row<Upload>): Promise<boolean> {
  const { table, clock } = batch.services;
  const upload = row.value;
  const parts = await firstRows(table, partsOf(upload.id), ROWS_PER_COMMIT);
  const joins = await firstRows(table, scaffoldOf(upload.id), ROWS_PER_COMMIT - parts.length);
  const done = parts.length + joins.length < ROWS_PER_COMMIT;
  for (const each of [...parts, ...joins]) batch.remove(each, each.version);

  const freed = parts.reduce((sum, part) => addUsage(sum, usageOfPart(part.value)), noUsage());
  const settled = { ...(upload.settled ?? noUsage()) };
  const covered = done
    ? settled
    : { bytes: Math.min(settled.bytes, freed.bytes), stored: Math.min(settled.stored, freed.stored), objects: 0 };
  const usage = addUsage({ ...covered }, freed, -1);
  if (done) {
    batch.remove(row, row.version);
    await stageUploadCount(
      batch,
      scope,
      upload.name,
      upload.closed ? { open: 0, closed: -1 } : { open: -1, closed: 0 },
    );
  } else batch.put(row, { ...upload, settled: addUsage(settled, covered, -1) }, row.version);
  batch.record({
    kind: 'space',
    at: clock.now(),
    path: scope.path,
    usage: isNoUsage(usage) ? undefined : usage,
    released: [...parts.flatMap((part) => part.value.blob?.id ?? []), ...joins.map(({ sk }) => sk)],
    releaseNow: scope.chain.some(({ deleted }) => deleted?.now) || undefined,
  });
  return done;
}

/** For reclamation: stages one page, of up to 85 rows, of a container's uploads. False if none is left. */
export async function stageUploadRemoval(batch: Batch, scope: Scope): Promise<boolean> {
  const { table } = batch.services;
  const [named] = await firstRows(table, uploadNamesIn(scope.context.uuid), 1);
  if (!named) return false;
  const [row] = await firstRows(table, uploadsOf(scope.context.uuid, named.sk), 1);
  if (row) await stageUploadClearing(batch, scope, row);
  else batch.remove(named, named.version);
  return true;
}

/** For a recount: everything that the uploads of a container add to its usage, and each reference that they hold. */
export async function* uploadHoldings(
  { table }: Services,
  container: string,
): AsyncGenerator<{ name: string; usage: Usage; blob?: BlobRef }> {
  for await (const { sk: name } of scan(table, uploadNamesIn(container))) {
    for await (const { value: upload } of scan(table, uploadsOf(container, name))) {
      if (upload.settled) yield { name, usage: addUsage(noUsage(), upload.settled, -1) };
      for await (const { value } of scan(table, partsOf(upload.id))) {
        yield { name, usage: usageOfPart(value), blob: value.blob };
      }
      for await (const { value } of scan(table, scaffoldOf(upload.id))) yield { name, usage: noUsage(), blob: value };
    }
  }
}

/** The parts of an open upload, by number, after the number `after`. */
export async function listParts(
  services: Services,
  ref: UploadRef,
  after: number,
  limit: number,
): Promise<{ upload: Upload; parts: Part[]; truncated: boolean }> {
  const upload = (await requireUpload(services, ref)).value;
  const rows = await firstRows(services.table, partsOf(upload.id), limit + 1, { after: partKey(upload.id, after).sk });
  return { upload, parts: rows.slice(0, limit).map(({ value }) => value), truncated: rows.length > limit };
}

/** Open uploads and folders, by name and then oldest first. `uploadIdMarker` resumes inside the name `marker`. */
export async function listUploads(
  { table }: Services,
  container: string,
  range: ListRange & { uploadIdMarker?: string },
  limit: number,
): Promise<Listing<Upload>> {
  const entries: Listing<Upload>['entries'] = [];
  async function addUploads(name: string, after?: string): Promise<void> {
    for await (const { value } of scan(table, uploadsOf(container, name), { after }, Math.min(limit + 1, 100))) {
      if (!value.closed && entries.push({ name, value }) > limit) return;
    }
  }
  const { marker, uploadIdMarker, prefix = '' } = range;
  if (marker?.startsWith(prefix) && marker && uploadIdMarker && !folderOf(marker, range)) {
    await addUploads(marker, uploadIdMarker);
  }
  for await (const page of walkNames(table, uploadNamesIn(container), range, limit + 1, ({ open }) => open > 0)) {
    for (const { name, value } of page) {
      if (entries.length > limit) break;
      if (value) await addUploads(name);
      else entries.push({ name });
    }
    if (entries.length > limit) break;
  }
  return { entries: entries.slice(0, limit), truncated: entries.length > limit };
}
