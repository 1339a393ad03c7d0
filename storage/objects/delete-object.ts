import { editObject } from '../../shared/catalog/object-edit.ts';
import { assertDeletable, assertRemovable, type Removal } from '../../shared/catalog/object-holds.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import { deleteNewest } from '../../shared/catalog/versioning.ts';
import { asOwner, type Owner } from '../../shared/identity/principal.ts';
import type { StorageNode } from '../node.ts';
import { liveVersion, type Precondition } from './stage-write.ts';

export interface ObjectDelete extends Removal {
  scope: Scope;
  name: string;
  by: Owner | undefined;
  /** Removes this version for good. `null` names the unversioned one. */
  versionId?: string;
  /** The current version goes, even where versions are kept. */
  inPlace?: boolean;
  precondition?: Precondition;
}

export interface Deleted {
  /** What was removed or hidden, if anything. */
  target?: Version;
  marker?: Version;
}

/** Refuses what a lock or a lifepoint holds. A missing object is no error, unless the precondition makes it one. */
export const deleteObject = ({ services }: StorageNode, request: ObjectDelete): Promise<Deleted> =>
  editObject(services, request.scope.context.uuid, request.name, async (edit) => {
    const { versionId, inPlace } = request;
    const now = services.clock.now();
    const target = await liveVersion(edit, versionId);
    request.precondition?.(target);
    if (target && (versionId !== undefined || inPlace)) assertRemovable(target, now, request);
    else if (target) assertDeletable(target, now);
    if (versionId === undefined) return { target, marker: await deleteNewest(edit, asOwner(request.by), { inPlace }) };
    if (target) edit.remove(target);
    return { target };
  });
