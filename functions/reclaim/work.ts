import { reclaimContextJob, releaseBlobsJob, removeBlobsJob } from '../../shared/jobs/reclaim.ts';
import { on, type Work } from '../work.ts';
import { releaseBlobs, removeBlobs } from './blobs.ts';
import { reclaimContext } from './context.ts';

export const RECLAIM_WORK: Work = {
  handlers: [on(reclaimContextJob, reclaimContext), on(releaseBlobsJob, releaseBlobs), on(removeBlobsJob, removeBlobs)],
};
