import type { BlobRef } from '../../shared/catalog/blob-rows.ts';
import { checkObjectName } from '../../shared/catalog/names.ts';
import { ObjectEdit } from '../../shared/catalog/object-edit.ts';
import { stageAppend } from '../../shared/catalog/object-joins.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import { describe } from '../../shared/catalog/scope.ts';
import type { WriteIntent } from '../../shared/catalog/upload-rows.ts';
import { addVersion, deleteNewest, isExpired, type VersionContent } from '../../shared/catalog/versioning.ts';
import { SkepError } from '../../shared/errors.ts';
import { checkHeaderLimits, mergeHeaders, type StoredHeaders } from '../../shared/headers.ts';
import { asOwner } from '../../shared/identity/principal.ts';
import { stageReview } from '../../shared/jobs/health.ts';
import { checkLifepoints } from '../../shared/nodes/wish.ts';
import { defaultLock } from '../../shared/s3/object-lock.ts';

/** Throws to refuse a write or a delete. It is given the live version at stake. */
export type Precondition = (target: Version | undefined) => void;

/** The bytes that a write brings, and whatever else is known only with them. */
export type Content = Partial<VersionContent> & { size: number; blob?: BlobRef };

const ifLive = (edit: ObjectEdit, version: Version | undefined): Version | undefined =>
  version && !isExpired(version, edit.batch.services.clock.now()) ? version : undefined;

const liveCurrent = (edit: ObjectEdit): Version | undefined => ifLive(edit, edit.current);

/** The current version, or the version or marker with this id, unless it has expired. */
export const liveVersion = async (edit: ObjectEdit, id: string | undefined): Promise<Version | undefined> =>
  ifLive(edit, id === undefined ? edit.current : await edit.find(id));

export const noSuchObject = (name: string, versionId?: string): SkepError =>
  versionId === undefined
    ? new SkepError('noSuchObject', `There is no object named "${name}".`)
    : new SkepError('noSuchVersion', `The object "${name}" has no version ${versionId.slice(0, 64)}.`);

/** What can be refused before any content is read. */
export function checkIntent({ name, headers, update }: WriteIntent): void {
  checkObjectName(name);
  if (update?.newName !== undefined) checkObjectName(update.newName);
  checkLifepoints(headers);
}

/** Refuses a write that does not fit the version that it finds. */
export function checkTarget({ name, update }: WriteIntent, found: Version | undefined, holds?: Precondition): void {
  const target = found?.marker ? undefined : found;
  if (update && !target && !update.orCreate) throw noSuchObject(name, update.versionId);
  if (target?.kind === 'immutable') {
    throw new SkepError('forbidden', 'The object is immutable. Write an alias or a named object to update it.');
  }
  holds?.(target);
}

const isContentMd5 = ([name]: StoredHeaders[number]): boolean => name.toLowerCase() === 'content-md5';

async function updatedContent(edit: ObjectEdit, intent: WriteIntent, base: Version, added: Content): Promise<Content> {
  const { size, blob, md5, s3 } = base;
  if (intent.update?.content === 'replace') return added;
  if (intent.update?.content === 'keep' || !added.blob)
    return { ...added, size, blob, md5: md5 ?? (intent.update?.content === 'keep' ? added.md5 : undefined), s3 };
  const rest = { upload: added.upload, s3: s3 && { tags: s3.tags, acl: s3.acl } };
  if (!blob) return { ...added, ...rest };
  return { ...rest, size: size + added.size, blob: await stageAppend(edit.batch, blob, added.blob) };
}

/** A Content-MD5 stays only for as long as it describes the whole content. */
function updatedHeaders({ headers, update }: WriteIntent, base: Version): StoredHeaders {
  const given = update?.content === 'append' ? headers.filter((header) => !isContentMd5(header)) : headers;
  const kept = base.headers.filter((header) =>
    isContentMd5(header) ? update?.content === 'keep' : update?.mergeHeaders,
  );
  return mergeHeaders(kept, given);
}

/** Stages the version that a write makes, under either protocol and whether or not it came in parts. */
export async function stageWrite(
  edit: ObjectEdit,
  intent: WriteIntent,
  added: Content,
  precondition?: Precondition,
): Promise<Version> {
  const { name, update, inPlace, kind = 'named' } = intent;
  const found = await liveVersion(edit, update?.versionId);
  checkTarget(intent, found, precondition);
  const base = update && !found?.marker ? found : undefined;
  const by = asOwner(intent.by);
  const headers = added.headers ? checkHeaderLimits(added.headers) : intent.headers;
  const content: VersionContent = {
    kind: base?.kind ?? kind,
    owner: intent.owner ?? base?.owner ?? by,
    modifiedBy: by,
    decorates: intent.decorates ?? (update?.mergeHeaders ? base?.decorates : undefined),
    ...intent.fields,
    ...(base ? await updatedContent(edit, intent, base, added) : added),
    headers: base ? updatedHeaders({ ...intent, headers }, base) : headers,
  };
  const { services } = edit.batch;
  const earlier = update?.content === 'replace' ? undefined : base?.headers;
  if (content.blob) stageReview(edit.batch, edit.scope.context.uuid, update?.newName ?? name, content.headers, earlier);
  const retention = await defaultLock(services, edit.scope, services.clock.now());
  if (retention && !content.lock?.mode) content.lock = { ...content.lock, ...retention };
  if (update?.newName === undefined || update.newName === name) {
    return addVersion(edit, content, { id: kind === 'immutable' ? name : undefined, inPlace });
  }
  const renamed = await ObjectEdit.open(edit.batch, edit.scope, update.newName);
  if (liveCurrent(renamed)) {
    throw new SkepError('nameTaken', `The ${describe(edit.scope.context)} already has an object "${update.newName}".`);
  }
  const version = await addVersion(renamed, content);
  await renamed.stage();
  if (edit.current) await deleteNewest(edit, by, { inPlace });
  return version;
}
