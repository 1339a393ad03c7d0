import type { Batch } from '../catalog/batch.ts';
import type { Change } from '../catalog/changes.ts';
import { EXPIRY_SUBSCRIBERS } from './expiry.ts';
import { FEED_SUBSCRIBERS } from './feeds.ts';
import { FINDINGS_SUBSCRIBERS } from './findings.ts';
import { HEALTH_SUBSCRIBERS } from './health.ts';
import { LIFECYCLE_SUBSCRIBERS } from './lifecycle.ts';
import { meterChanges } from './metering.ts';
import { releaseBlobs } from './reclaim.ts';

/** Schedules the jobs that a run of changes calls for: one or two for the whole run, as they all share a commit. */
export type Subscriber = (changes: Change[], batch: Batch) => void | Promise<void>;

/** Everything that follows from a change. Each gets jobs of its own, so none waits for another. */
export async function fanOut(changes: Change[], batch: Batch): Promise<void> {
  const subscribers: Subscriber[] = [
    meterChanges,
    releaseBlobs,
    ...FEED_SUBSCRIBERS,

    ...FINDINGS_SUBSCRIBERS,
    ...EXPIRY_SUBSCRIBERS,
    ...LIFECYCLE_SUBSCRIBERS,
    ...HEALTH_SUBSCRIBERS,
  ];
  for (const subscriber of subscribers) await subscriber(changes, batch);
}
