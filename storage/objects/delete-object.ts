import { editObject } from '../../shared/catalog/object-edit.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import { deleteNewest } from '../../shared/catalog/versioning.ts';
import { asOwner, type Owner } from '../../shared/identity/principal.ts';
import type { StorageNode } from '../node.ts';
import { liveCurrent } from './put-object.ts';

export interface ObjectDelete {
  scope: Scope;
  name: string;
  by: Owner | undefined;
  /** Removes this version for good. `null` names the unversioned one. */
  versionId?: string;
  /** Throws to refuse the delete. It is given the version at stake. */
  precondition?(target: Version | undefined): void;
}

export interface Deleted {
  /** What was removed or hidden, if anything. */
  target?: Version;
  marker?: Version;
}

export const deleteObject = ({ services }: StorageNode, request: ObjectDelete): Promise<Deleted> =>
  editObject(services, request.scope.context.uuid, request.name, async (edit) => {
    const { versionId } = request;
    const target = versionId === undefined ? liveCurrent(edit) : await edit.find(versionId);
    request.precondition?.(target);
    if (versionId === undefined) return { target, marker: await deleteNewest(edit, asOwner(request.by)) };
    if (target) edit.remove(target);
    return { target };
  });
