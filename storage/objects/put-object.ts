import { stageNewBlob } from '../../shared/catalog/blobs.ts';
import { checkObjectName } from '../../shared/catalog/names.ts';
import { editObject, type ObjectEdit } from '../../shared/catalog/object-edit.ts';
import { findCurrent } from '../../shared/catalog/object-lookup.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import { addVersion, isExpired, type VersionContent } from '../../shared/catalog/versioning.ts';
import type { StoredHeaders } from '../../shared/headers.ts';
import { asOwner, type Owner } from '../../shared/identity/principal.ts';
import { commitOrDiscard, writeBlob } from '../blobs/write-blob.ts';
import type { StorageNode } from '../node.ts';

export interface ObjectWrite {
  scope: Scope;
  name: string;
  by: Owner | undefined;
  headers: StoredHeaders;
  /** If it throws, even after its last byte, nothing is stored: that is how a front refuses a bad digest. */
  body: AsyncIterable<Buffer> | Iterable<Buffer>;
  /** The length that the caller declared. */
  size?: number;
  /** Throws to refuse the write. It runs before the body is read, and again inside the commit. */
  precondition?(current: Version | undefined): void;
  /** Fields that are known only once the body has been read, such as its digests. */
  complete?(): Partial<VersionContent>;
}

export const liveCurrent = ({ current, batch }: ObjectEdit): Version | undefined =>
  current && !isExpired(current, batch.services.clock.now()) ? current : undefined;

/** Stores a body as the newest version of a name. Resolves once its bytes and its row are on disk. */
export async function putObject(node: StorageNode, write: ObjectWrite): Promise<Version> {
  const { services } = node;
  const { scope, name, headers, precondition } = write;
  checkObjectName(name);
  precondition?.(await findCurrent(services, scope.context.uuid, name));
  const blob = await writeBlob(node, write.body, write);
  const owner = asOwner(write.by);
  return commitOrDiscard(node, blob, () =>
    editObject(services, scope.context.uuid, name, (edit) => {
      precondition?.(liveCurrent(edit));
      if (blob) stageNewBlob(edit.batch, blob);
      return addVersion(edit, {
        kind: 'named',
        size: blob?.size ?? 0,
        blob,
        headers,
        owner,
        modifiedBy: owner,
        ...write.complete?.(),
      });
    }),
  );
}
