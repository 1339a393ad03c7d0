import { editObject } from '../../shared/catalog/object-edit.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import type { WriteIntent } from '../../shared/catalog/upload-rows.ts';
import { SkepError } from '../../shared/errors.ts';
import { timeOf } from '../../shared/ids.ts';
import { expiryOf } from '../../shared/lifepoints.ts';
import type { StorageNode } from '../node.ts';
import { type ObjectWrite, putObject } from './put-object.ts';
import { readContent } from './read-object.ts';
import { withRoomFor } from './room.ts';
import { checkIntent, liveVersion, noSuchObject, type Precondition, stageWrite } from './stage-write.ts';

export interface ObjectCopy extends Omit<ObjectWrite, 'body' | 'size' | 'update' | 'complete'> {
  /** The caller has checked that it may be read. */
  source: { scope: Scope; version: Version };
}

/**
 * Writes another object's content under this name. Within a bucket the two share their bytes. Across buckets the bytes
 * are written again, because each bucket has its own protection policy.
 */
export async function copyObject(node: StorageNode, copy: ObjectCopy): Promise<Version> {
  const { scope, name, source } = copy;
  const { size, blob, md5 } = source.version;
  if (source.scope.context.uuid !== scope.context.uuid) {
    return putObject(node, { ...copy, size, body: readContent(node, source.version) });
  }
  checkIntent(copy);
  const commit = (): Promise<Version> =>
    editObject(node.services, scope.context.uuid, name, (edit) =>
      stageWrite(edit, copy, { size, blob, md5 }, copy.precondition),
    );
  return withRoomFor(node.services, copy, { size, blob }, commit);
}

export interface MetadataUpdate extends WriteIntent {
  scope: Scope;
  precondition?: Precondition;
  /** The content's MD5, if the caller has just worked it out. */
  md5?: string;
}

/** A new version with the content of the one before: `update.content` is `keep`. */
export async function updateMetadata({ services }: StorageNode, write: MetadataUpdate): Promise<Version> {
  const { scope, name, md5, precondition } = write;
  const container = scope.context.uuid;
  checkIntent(write);
  return withRoomFor(services, write, { size: 0 }, () =>
    editObject(services, container, name, (edit) => stageWrite(edit, write, { size: 0, md5 }, precondition)),
  );
}

export interface ObjectRevision {
  scope: Scope;
  name: string;
  /** `null` names the unversioned one. */
  versionId?: string;
  /** Returns the fields that change, or throws to refuse. It may run more than once. */
  change(version: Version): Partial<Pick<Version, 'lock' | 's3' | 'headers' | 'owner'>>;
}

/** Changes a version's tags, ACL or lock. Its id, time and content stay. */
export const reviseObject = ({ services }: StorageNode, revision: ObjectRevision): Promise<Version> =>
  editObject(services, revision.scope.context.uuid, revision.name, async (edit) => {
    const before = await liveVersion(edit, revision.versionId);
    if (!before) throw noSuchObject(revision.name, revision.versionId);
    if (before.marker) throw new SkepError('methodNotAllowed', 'A delete marker has nothing to change.');
    const after: Version = { ...before, ...revision.change(before), revised: edit.nextStamp() };
    after.expiresAt = expiryOf(after.headers, timeOf(after.id));
    await edit.revise(before, after);
    return after;
  });
