import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

/** `deletedAt` tells this deletion from a later one of the same context. */
export const reclaimContextJob = defineJob<{ uuid: string; deletedAt: number }>('reclaim-context', 'reclaim');
/** Each id stands for one dropped reference. */
export const releaseBlobsJob = defineJob<{ ids: string[]; now?: boolean }>('release-blobs', 'reclaim');
export const removeBlobsJob = defineJob<{ ids: string[]; now?: boolean }>('remove-blobs', 'reclaim');

export const releaseBlobs: Subscriber = (changes, batch) => {
  for (const now of [false, true]) {
    const ids = changes.flatMap((change) => (Boolean(change.releaseNow) === now ? (change.released ?? []) : []));
    if (ids.length > 0) batch.schedule(releaseBlobsJob, { ids, now });
  }
};
