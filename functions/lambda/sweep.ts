import { deadJobs } from '../../shared/catalog/keys/work.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { QUEUE_NAMES } from '../../shared/engines/queue.ts';
import { LIMITS } from '../../shared/limits.ts';
import type { Services } from '../../shared/services.ts';
import { oldestDueSeconds, oldestOutboxSeconds } from '../maintenance/backlog.ts';
import { sweep } from '../maintenance/sweep.ts';
import { METRICS, required } from './environment.ts';
import { lambdaHandler } from './invocation.ts';

/** How long the oldest due job or unrelayed change has waited. SQS cannot say, as a job may have no message. */
async function oldestWorkSeconds(services: Services): Promise<number> {
  const ages = [oldestOutboxSeconds(services), ...QUEUE_NAMES.map((queue) => oldestDueSeconds(services, queue))];
  return Math.max(...(await Promise.all(ages)));
}

/** A log line in CloudWatch's embedded metric format becomes metrics, with no call and no permission. */
async function reportBacklog(services: Services): Promise<void> {
  const Metrics = [
    { Name: METRICS.oldestJob, Unit: 'Seconds' },
    { Name: METRICS.deadJobs, Unit: 'Count' },
  ];
  const line = {
    _aws: {
      Timestamp: services.clock.now(),
      CloudWatchMetrics: [{ Namespace: METRICS.namespace, Dimensions: [['Cluster']], Metrics }],
    },
    Cluster: required('SKEP_NAME'),
    [METRICS.oldestJob]: await oldestWorkSeconds(services),
    [METRICS.deadJobs]: (await firstRows(services.table, deadJobs, LIMITS.deadJobsCounted)).length,
  };
  process.stdout.write(`${JSON.stringify(line)}\n`);
}

/** Runs each minute. A sweep that fails reports nothing, and the alarm takes silence for trouble. */
export const handler = lambdaHandler((services) => async () => {
  await sweep(services);
  await reportBacklog(services);
});
