import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { systemClock } from '../../shared/clock.ts';
import { openLmdbQueue } from '../../shared/engines/lmdb-queue.ts';
import { openLmdbTable } from '../../shared/engines/lmdb-table.ts';
import { memoryQueue } from '../simulation/world/memory-queue.ts';
import { memoryTable } from '../simulation/world/memory-table.ts';
import { temporaryFolder } from './skep.ts';

/** An empty table and queue in this process: on the stand-ins of `startAws` if given, else embedded. */
export async function openEngines({ aws, clock = systemClock } = {}) {
  const folder = temporaryFolder();
  let table;
  let queue;
  if (aws) {
    const [dynamo, sqs] = await Promise.all([
      import('../../shared/engines/dynamo-table.ts'),
      import('../../shared/engines/sqs-queue.ts'),
    ]);
    const name = `t${randomBytes(6).toString('hex')}`;
    await Promise.all([dynamo.ensureDynamoTable(name, aws.dynamo), sqs.ensureSqsQueues(name, aws.sqs)]);
    [table, queue] = [dynamo.openDynamoTable(name, aws.dynamo), sqs.openSqsQueue(name, aws.sqs)];
  } else {
    [table, queue] = [openLmdbTable(join(folder, 'catalog.mdb')), openLmdbQueue(join(folder, 'queue.mdb'), clock)];
  }
  return {
    table,
    queue,
    folder,
    async close() {
      await Promise.all([table.close(), queue.close()]);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** The simulation's table and queue, which must keep the same contract as the real ones. */
export const simulatedEngines = () => ({ table: memoryTable(), queue: memoryQueue(systemClock), close() {} });
