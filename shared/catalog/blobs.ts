import { SkepError } from '../errors.ts';
import { randomHex, rotatingShard, sortableTime } from '../ids.ts';
import type { Batch } from './batch.ts';
import type { Blob, BlobRef } from './blob-rows.ts';
import { BLOB_SHARDS, blobKey } from './keys/objects.ts';

const nextShard = rotatingShard(BLOB_SHARDS);

/** Time first, so that the rows of one commit are neighbours; then chance; then the shard. */
export const newBlobId = (now: number): string =>
  sortableTime(now) + randomHex(19) + nextShard().toString(16).padStart(2, '0');

/** Stages the row of a blob whose pieces are on disk. If it was taken for an orphan meanwhile, the commit fails. */
export function stageNewBlob(batch: Batch, { id, size, layout }: BlobRef): void {
  batch.put(blobKey(id), { size, refs: 0, layout }, 'absent');
}

/** Stages a blob made of others, end to end. Each part costs a row of the commit. */
export async function stageJoin(batch: Batch, parts: BlobRef[]): Promise<BlobRef> {
  const total = (of: 'size' | 'stored'): number => parts.reduce((sum, part) => sum + part[of], 0);
  const ref = { id: newBlobId(batch.services.clock.now()), size: total('size'), stored: total('stored') };
  for (const part of parts) await holdBlob(batch, part);
  batch.put(blobKey(ref.id), { size: ref.size, refs: 0, parts }, 'absent');
  return ref;
}

/**
 * Counts one more reference, in the commit that makes it. References are dropped the other way round: a change lists
 * them as `released`, and a handler counts down. So the count is never too low.
 */
export async function holdBlob(batch: Batch, { id }: BlobRef): Promise<void> {
  const key = blobKey(id);
  let blob: Blob | undefined = batch.staged(key);
  if (!blob) {
    const row = await batch.services.table.get(key);
    if (!row || row.value.dead) {
      throw new SkepError('conflict', 'The content was deleted while this request was using it. Try again.');
    }
    batch.check(key, row.version);
    blob = row.value;
  }
  batch.put(key, { ...blob, refs: blob.refs + 1 });
}
