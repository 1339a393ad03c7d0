import type { Batch } from '../catalog/batch.ts';
import type { Piece } from '../catalog/blob-rows.ts';
import { changedContexts } from '../catalog/changes.ts';
import { SECOND } from '../clock.ts';
import type { StoredHeaders } from '../headers.ts';
import { lifepointAt, lifepointsOf } from '../lifepoints.ts';
import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

/** Long enough for the reference that a replaced version held to be counted down. */
const REVIEW_DELAY_MILLISECONDS = 2 * SECOND;

export type PassKind = 'rebuild' | 'short' | 'drain' | 'orphans' | 'scrub' | 'policy';

/** One of the health processor's walks, or the last of its name. */
export interface Pass {
  kind: PassKind;
  /** The volume or the context that it walks, if not the cluster. */
  subject?: string;
  /** Tells its jobs from those of a pass that it has replaced. */
  run: string;
  /** What the cluster looked like at its start. Once that has changed, it is due again. */
  cause?: string;
  startedAt: number;
  /** When its next page is due, until it has finished. */
  nextAt?: number;
  finishedAt?: number;
  cursor?: string;
  counts: Record<string, number>;
}

export const passJob = defineJob<{ name: string; run: string }>('health-pass', 'reclaim');
/** A read found damage. */
export const mendBlobJob = defineJob<{ id: string }>('mend-blob', 'reclaim');
/** Pieces that a repair has replaced. */
export const removePiecesJob = defineJob<{ pieces: Piece[] }>('remove-pieces', 'reclaim');
/** Removes the sets of an upload that began at `since`, if it ends without a commit. */
export const abandonSetsJob = defineJob<{ id: string; since: number }>('abandon-sets', 'reclaim');
export const noticePolicyJob = defineJob<{ contexts: string[] }>('notice-protection-policy', 'policy');
export const reviewObjectJob = defineJob<{ container: string; name: string }>('review-protection', 'policy');

/** When a lifepoint next asks for other protection than the one before it. */
export function nextChangeOfReps(headers: StoredHeaders, now: number): number | undefined {
  const ahead = lifepointsOf(headers).filter(({ endsAt }) => endsAt > now);
  const last = ahead.find(({ reps }, nth) => reps !== ahead[nth + 1]?.reps && !ahead[nth + 1]?.delete);
  return last && Number.isFinite(last.endsAt) ? last.endsAt : undefined;
}

/** Books the review that a new version needs: soon if it took over content that had `earlier` headers, or at a lifepoint. */
export function stageReview(
  batch: Batch,
  container: string,
  name: string,
  headers: StoredHeaders,
  earlier?: StoredHeaders,
): void {
  const now = batch.services.clock.now();
  const differs = earlier && lifepointAt(earlier, now)?.reps !== lifepointAt(headers, now)?.reps;
  const dueAt = differs ? now + REVIEW_DELAY_MILLISECONDS : nextChangeOfReps(headers, now);
  if (dueAt !== undefined) batch.schedule(reviewObjectJob, { container, name }, dueAt);
}

export const noticePolicy: Subscriber = (changes, batch) => {
  const contexts = changedContexts(changes);
  if (contexts.length > 0) batch.schedule(noticePolicyJob, { contexts });
};
