import { DUE_SHARDS, deadJobs, dueJobs, OUTBOX_SHARDS, outbox } from '../../shared/catalog/keys/work.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { SECOND } from '../../shared/clock.ts';
import { QUEUE_NAMES } from '../../shared/engines/queue.ts';
import type { Partition } from '../../shared/engines/table.ts';
import { timeOf } from '../../shared/ids.ts';
import type { Services } from '../../shared/services.ts';
import { sweep } from '../maintenance/sweep.ts';
import { METRICS, required } from './environment.ts';
import { lambdaHandler } from './invocation.ts';

const DEAD_JOBS_COUNTED = 100;
const shards = (count: number): number[] => Array.from({ length: count }, (_, shard) => shard);

/** How long the oldest due job or unrelayed change has waited. SQS cannot say, as a job may have no message. */
async function oldestWorkSeconds({ table, clock }: Services): Promise<number> {
  const partitions: Partition[] = [
    ...QUEUE_NAMES.flatMap((queue) => shards(DUE_SHARDS).map((shard) => dueJobs(queue, shard))),
    ...shards(OUTBOX_SHARDS).map(outbox),
  ];
  const oldest = (await Promise.all(partitions.map((partition) => firstRows(table, partition, 1)))).flat();
  return Math.round(Math.max(0, ...oldest.map(({ sk }) => clock.now() - timeOf(sk))) / SECOND);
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
    [METRICS.deadJobs]: (await firstRows(services.table, deadJobs, DEAD_JOBS_COUNTED)).length,
  };
  process.stdout.write(`${JSON.stringify(line)}\n`);
}

/** Runs each minute. A sweep that fails reports nothing, and the alarm takes silence for trouble. */
export const handler = lambdaHandler((services) => async () => {
  await sweep(services);
  await reportBacklog(services);
});
