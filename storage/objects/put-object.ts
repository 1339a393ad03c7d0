import type { BlobRef } from '../../shared/catalog/blob-rows.ts';
import { stageNewBlob } from '../../shared/catalog/blobs.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { findObject } from '../../shared/catalog/object-lookup.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { WriteIntent } from '../../shared/catalog/upload-rows.ts';
import type { VersionContent } from '../../shared/catalog/versioning.ts';
import { type BlobRequest, commitOrDiscard, writeBlob } from '../blobs/write-blob.ts';
import { Md5 } from '../digests/md5.ts';
import type { StorageNode } from '../node.ts';
import { withRoomFor } from './room.ts';
import { checkIntent, checkTarget, type Precondition, stageWrite } from './stage-write.ts';

/** What is known of a body once it has been read. */
export interface Received {
  size: number;
  /** In hex. */
  md5: string;
}

export interface BodyWrite<T> extends BlobRequest {
  /** If it throws, even after its last byte, nothing is stored. */
  body: AsyncIterable<Buffer> | Iterable<Buffer>;
  /** Runs once, after the last byte. It throws to refuse the body, or returns the fields that only now are known. */
  complete?(received: Received): T | undefined;
}

export interface ObjectWrite extends WriteIntent, BodyWrite<Partial<VersionContent>> {
  /** Runs before the body is read, and again inside the commit. It costs a read, so give one only where needed. */
  precondition?: Precondition;
}

/** Puts a body on disk, then runs the commit that names its blob. If that is refused, nothing stays. */
export async function storeBody<T, R>(
  node: StorageNode,
  write: BodyWrite<T>,
  commit: (content: Received & { blob?: BlobRef }, fields: T | undefined) => Promise<R>,
): Promise<R> {
  let md5 = '';
  async function* hashed(): AsyncGenerator<Buffer> {
    const hash = new Md5();
    try {
      for await (const chunk of write.body) {
        const busy = hash.update(chunk);
        if (busy) await busy;
        yield chunk;
      }
      md5 = await hash.digest();
    } finally {
      hash.abandon();
    }
  }
  const blob = await writeBlob(node, hashed(), write);
  const size = blob?.size ?? 0;
  return commitOrDiscard(node, blob, () => {
    const fields = write.complete?.({ size, md5 });
    return withRoomFor(node.services, write, { size, blob }, () => commit({ size, md5, blob }, fields));
  });
}

/** Stores a body as the newest version of a name. Resolves once its bytes and its row are on disk. */
export async function putObject(node: StorageNode, write: ObjectWrite): Promise<Version> {
  const { services } = node;
  const { scope, name, update, precondition } = write;
  const container = scope.context.uuid;
  checkIntent(write);
  if (precondition || (update && !update.orCreate)) {
    checkTarget(write, await findObject(services, container, name, update?.versionId), precondition);
  }
  return storeBody(node, write, (content, fields) =>
    editObject(services, container, name, (edit) => {
      if (content.blob) stageNewBlob(edit.batch, content.blob);
      return stageWrite(edit, write, { ...content, ...fields }, precondition);
    }),
  );
}
