import { allDueJobs, wholeOutbox } from '../../shared/catalog/keys/work.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { SECOND } from '../../shared/clock.ts';
import type { QueueName } from '../../shared/engines/queue.ts';
import type { Partition } from '../../shared/engines/table.ts';
import { timeOf } from '../../shared/ids.ts';
import type { Services } from '../../shared/services.ts';

/** How long ago the first row of some time-ordered shards was due. */
async function oldestSeconds({ table, clock }: Services, shards: Partition[]): Promise<number> {
  const firsts = (await Promise.all(shards.map((shard) => firstRows(table, shard, 1)))).flat();
  return Math.max(0, ...firsts.map(({ sk }) => clock.now() - timeOf(sk))) / SECOND;
}

export const oldestDueSeconds = (services: Services, queue: QueueName): Promise<number> =>
  oldestSeconds(services, allDueJobs(queue));

export const oldestOutboxSeconds = (services: Services): Promise<number> => oldestSeconds(services, wholeOutbox());
