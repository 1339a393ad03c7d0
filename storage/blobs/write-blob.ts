import type { BlobRef } from '../../shared/catalog/blob-rows.ts';
import { newBlobId } from '../../shared/catalog/blobs.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import { SkepError } from '../../shared/errors.ts';
import type { StorageNode } from '../node.ts';

export interface BlobRequest {
  /** The context whose policy protects it, and the name that it is for. */
  scope: Scope;
  name: string;
  /** If the caller declared it. */
  size?: number;
}

/**
 * Puts a body on disk as a new blob, or stores nothing if it is empty or fails. The blob exists only once a commit
 * has staged it (`stageNewBlob`).
 */
export async function writeBlob(
  node: StorageNode,
  body: AsyncIterable<Buffer> | Iterable<Buffer>,
  { scope, name }: BlobRequest,
): Promise<BlobRef | undefined> {
  const volumes = [...node.volumes.values()];
  const volume = volumes[Math.floor(Math.random() * volumes.length)];
  if (!volume) throw new SkepError('unavailable', 'This node has no volume.');
  const id = newBlobId(node.services.clock.now());
  const writer = volume.create(id, { container: scope.context.uuid, name });
  let size = 0;
  try {
    for await (const chunk of body) {
      size += chunk.length;
      await writer.write(chunk);
    }
    if (size === 0) return undefined;
    await writer.finish();
  } catch (error) {
    await writer.abort();
    throw error;
  }
  return { id, size, stored: size, layout: { pieces: [{ id, volume: volume.id }] } };
}

/** Runs the commit that makes a new blob exist. If that is refused, the blob goes; if its outcome is unclear, it stays. */
export async function commitOrDiscard<T>(
  node: StorageNode,
  blob: BlobRef | undefined,
  commit: () => Promise<T>,
): Promise<T> {
  try {
    return await commit();
  } catch (error) {
    const refused = error instanceof SkepError && (error.status < 500 || error.kind === 'storageQuotaExceeded');
    for (const piece of (refused && blob?.layout?.pieces) || [])
      await node.volumes.get(piece.volume)?.remove([piece.id]);
    throw error;
  }
}
