import type { Handler, JobType } from '../shared/jobs/job.ts';
import { meterStorageJob } from '../shared/jobs/metering.ts';
import { reclaimContextJob, releaseBlobsJob, removeBlobsJob } from '../shared/jobs/reclaim.ts';
import { meterStorage } from './metering/meter-storage.ts';
import { releaseBlobs, removeBlobs } from './reclaim/blobs.ts';
import { reclaimContext } from './reclaim/context.ts';

const on = <P>({ type }: JobType<P>, handler: Handler<P>): [string, Handler<never>] => [type, handler];

/** The handler of every type of job. */
export const HANDLERS = new Map([
  on(meterStorageJob, meterStorage),
  on(reclaimContextJob, reclaimContext),
  on(releaseBlobsJob, releaseBlobs),
  on(removeBlobsJob, removeBlobs),
]);
