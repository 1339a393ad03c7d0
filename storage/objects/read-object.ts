import type { Version } from '../../shared/catalog/rows.ts';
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
