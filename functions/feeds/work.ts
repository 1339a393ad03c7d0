import { forgetJob, probeJob, pumpJob, retryFailuresJob, walkJob } from '../../shared/jobs/feeds.ts';
import { on, type Work } from '../work.ts';
import { probe, pump } from './pump.ts';
import { forget, retryFailures, wakeIdleLanes } from './upkeep.ts';
import { walk } from './walk.ts';

export const FEED_WORK: Work = {
  handlers: [
    on(pumpJob, pump),
    on(probeJob, probe),
    on(walkJob, walk),
    on(retryFailuresJob, retryFailures),
    on(forgetJob, forget),
  ],
  tasks: [{ name: 'feeds', periodSeconds: 60, run: wakeIdleLanes }],
};
