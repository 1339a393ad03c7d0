import type { BlobRef } from '../../shared/catalog/blob-rows.ts';
import { stageNewBlob } from '../../shared/catalog/blobs.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { findObject } from '../../shared/catalog/object-lookup.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { WriteIntent } from '../../shared/catalog/upload-rows.ts';
import type { VersionContent } from '../../shared/catalog/versioning.ts';
import type { Chunks } from '../blobs/chunk-reader.ts';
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
  body: Chunks;
  /** Runs once, after the last byte. It throws to refuse the body, or returns the fields that only now are known. */
  complete?(received: Received): T | undefined;
}

export interface ObjectWrite extends WriteIntent, BodyWrite<Partial<VersionContent>> {
  /** Runs before the body is read, and again inside the commit. It costs a read, so give one only where needed. */
  precondition?: Precondition;
}

/** Passes a body on, and leaves its MD5 in `sum` after the last byte. */
async function* hashed(body: Chunks, sum: { md5: string }): AsyncGenerator<Buffer> {
  const hash = new Md5();
  try {
    for await (const chunk of body) {
      const busy = hash.update(chunk);
      if (busy) await busy;
      yield chunk;
    }
    sum.md5 = await hash.digest();
  } finally {
    hash.abandon();
  }
}

/** Puts a body on disk, then runs the commit that names its blob. If that is refused, nothing stays. */
export async function storeBody<T, R>(
  node: StorageNode,
  write: BodyWrite<T>,
  commit: (content: Received & { blob?: BlobRef }, fields: T | undefined) => Promise<R>,
): Promise<R> {
  const sum = { md5: '' };
  const blob = await writeBlob(node, hashed(write.body, sum), write);
  const { md5 } = sum;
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
      return stageWrite(edit, write, Object.assign({}, content, fields), precondition);
    }),
  );
}
