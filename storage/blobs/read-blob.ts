import type { BlobRef } from '../../shared/catalog/blob-rows.ts';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import { SkepError } from '../../shared/errors.ts';
import type { StorageNode } from '../node.ts';

/** Bytes `start` up to `end` of a blob, verified. */
export async function* readBlob(
  node: StorageNode,
  ref: BlobRef,
  start = 0,
  end: number = ref.size,
): AsyncGenerator<Buffer> {
  const blob = ref.layout
    ? { layout: ref.layout, parts: undefined }
    : (await node.services.table.get(blobKey(ref.id)))?.value;
  if (blob?.parts) {
    let offset = 0;
    for (const part of blob.parts) {
      const [from, to] = [Math.max(start - offset, 0), Math.min(end - offset, part.size)];
      if (from < to) yield* readBlob(node, part, from, to);
      offset += part.size;
    }
    return;
  }
  const piece = blob?.layout?.pieces.find(({ volume }) => node.volumes.has(volume));
  const volume = piece && node.volumes.get(piece.volume);
  if (!piece || !volume) throw new SkepError('damaged', `No copy of the blob ${ref.id} is online.`);
  yield* volume.read(piece.id, start, end);
}
