import type { Batch } from '../catalog/batch.ts';
import type { Change } from '../catalog/changes.ts';
import { bookTombstones, reviewVersioning } from './expiry.ts';
import { parkChanges } from './feeds.ts';
import { checkChangedContexts } from './findings.ts';
import { noticePolicy } from './health.ts';
import { noticeLifecycle } from './lifecycle.ts';
import { meterChanges } from './metering.ts';
import { releaseBlobs } from './reclaim.ts';

/** Schedules the jobs that a run of changes calls for: one or two for the whole run, as they all share a commit. */
export type Subscriber = (changes: Change[], batch: Batch) => void | Promise<void>;

/** Everything that follows from a change. Each gets jobs of its own, so none waits for another. */
export async function fanOut(changes: Change[], batch: Batch): Promise<void> {
  const subscribers: Subscriber[] = [
    meterChanges,
    releaseBlobs,
    parkChanges,

    checkChangedContexts,
    bookTombstones,
    reviewVersioning,
    noticeLifecycle,
    noticePolicy,
  ];
  for (const subscriber of subscribers) await subscriber(changes, batch);
}
