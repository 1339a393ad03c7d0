import { Batch } from '../../shared/catalog/batch.ts';
import { dropHistoryJob, meterJob, rollUpJob } from '../../shared/jobs/metering.ts';
import { on, type Task, type Work } from '../work.ts';
import { applyToMeters } from './apply.ts';
import { dropHistory, startRetention } from './retention.ts';
import { rollUp } from './roll-up.ts';

export const ROLL_UP_TASK: Task = {
  name: 'metering-rollup',
  periodSeconds: 600,
  async run(services) {
    await new Batch(services).schedule(rollUpJob, { path: [] }).commit();
    return 'Started to roll up recent usage.';
  },
};

export const RETENTION_TASK: Task = { name: 'metering-retention', periodSeconds: 86_400, run: startRetention };

export const METERING_WORK: Work = {
  handlers: [on(meterJob, applyToMeters), on(rollUpJob, rollUp), on(dropHistoryJob, dropHistory)],
  tasks: [ROLL_UP_TASK, RETENTION_TASK],
};
