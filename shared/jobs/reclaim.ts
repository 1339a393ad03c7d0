import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

/** What reclamation has done in a context and below it. */
export interface Progress {
  objects: number;
  bytes: number;
  /** Versions that this pass had to leave. */
  held: number;
  /** When the first of those comes free, unless all are held without an end. */
  freeAt?: number;
}

/** How far one pass has come in one context. */
export interface Place {
  uuid: string;
  stage: string;
  after?: string;
  /** Within the first name past `after`. */
  afterVersion?: string;
  progress: Progress;
}

export interface Reclamation {
  uuid: string;
  /** Tells this deletion from a later one of the same context. */
  deletedAt: number;
  /** As the deletion had it when this chain of jobs began. */
  restarts?: number;
  /** From the deleted context down to the one in hand. Absent before a pass begins. */
  trail?: Place[];
  /** When the objects so far would have been done at the allowed rate. */
  pacedUntil?: number;
}

export const reclaimContextJob = defineJob<Reclamation>('reclaim-context', 'reclaim');
/** Each id stands for one dropped reference. */
export const releaseBlobsJob = defineJob<{ ids: string[]; now?: boolean }>('release-blobs', 'reclaim');
export const removeBlobsJob = defineJob<{ ids: string[]; now?: boolean }>('remove-blobs', 'reclaim');

export const releaseBlobs: Subscriber = (changes, batch) => {
  for (const now of [false, true]) {
    const ids = changes.flatMap((change) => (Boolean(change.releaseNow) === now ? (change.released ?? []) : []));
    if (ids.length > 0) batch.schedule(releaseBlobsJob, { ids, now });
  }
};
