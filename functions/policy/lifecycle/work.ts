import { Batch } from '../../../shared/catalog/batch.ts';
import { DAY, SECOND } from '../../../shared/clock.ts';
import {
  expireUploadsJob,
  expireVersionsJob,
  noticeLifecycleJob,
  startLifecycleJob,
} from '../../../shared/jobs/lifecycle.ts';
import { on, type Work } from '../../work.ts';
import { noticeLifecycle, startLifecycle } from './passes.ts';
import { expireUploads } from './uploads.ts';
import { expireVersions } from './versions.ts';

export const LIFECYCLE_WORK: Work = {
  handlers: [
    on(noticeLifecycleJob, noticeLifecycle),
    on(startLifecycleJob, startLifecycle),
    on(expireVersionsJob, expireVersions),
    on(expireUploadsJob, expireUploads),
  ],
  tasks: [
    {
      name: 'lifecycle',
      // A period starts at midnight, UTC, which is when everything that a rule counts in days comes due.
      periodSeconds: DAY / SECOND,
      async run(services) {
        await new Batch(services).schedule(startLifecycleJob, {}).commit();
        return 'started a pass over each bucket that has lifecycle rules';
      },
    },
  ],
};
