import type { Version } from '../../shared/catalog/rows.ts';
import type { Chunks } from '../blobs/chunk-reader.ts';
import { readBlob } from '../blobs/read-blob.ts';
import type { StorageNode } from '../node.ts';
import type { ByteRange } from './ranges.ts';

async function* nothing(): AsyncGenerator<Buffer> {}

/** A version's content, or a range of it, verified. `name` is for the error if it cannot be read. */
export const readContent = (
  node: StorageNode,
  { blob }: Version,
  range?: ByteRange,
  name?: string,
): AsyncIterable<Buffer> => (blob ? readBlob(node, blob, range?.start, range?.end, name) : nothing());

/** The same for an answer. A small object on this node's own disk comes as one buffer, which saves most of its cost. */
export function contentToSend(node: StorageNode, version: Version, range?: ByteRange, name?: string): Chunks {
  const layout = version.blob?.layout;
  for (const { id, volume } of layout && !layout.coding ? layout.pieces : []) {
    const bytes = node.volumes.get(volume)?.readAtOnce?.(id, range?.start ?? 0, range?.end ?? version.size);
    if (bytes) return [bytes];
  }
  return readContent(node, version, range, name);
}
