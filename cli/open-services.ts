import { join } from 'node:path';
import { ensureCluster, readCluster } from '../shared/catalog/bootstrap.ts';
import { systemClock as clock } from '../shared/clock.ts';
import type { Queue } from '../shared/engines/queue.ts';
import type { Table } from '../shared/engines/table.ts';
import { createLog } from '../shared/log.ts';
import { createHttpTransport } from '../shared/nodes/http-transport.ts';
import { createSecrets } from '../shared/secrets.ts';
import { createServices, type Services } from '../shared/services.ts';
import { clusterKey } from './data-folder.ts';

export interface CatalogOptions {
  data: string;
  engine: 'embedded' | 'aws';
  name?: string;
  /** Whether no other process will serve this catalog. */
  alone: boolean;
}

const DEFAULT_NAME = 'skep';

async function openEngines({ data, engine, name = DEFAULT_NAME }: CatalogOptions): Promise<[Table, Queue]> {
  if (engine === 'embedded') {
    const [{ openLmdbTable }, { openLmdbQueue }] = await Promise.all([
      import('../shared/engines/lmdb-table.ts'),
      import('../shared/engines/lmdb-queue.ts'),
    ]);
    return [openLmdbTable(join(data, 'catalog.mdb')), openLmdbQueue(join(data, 'queue.mdb'), clock)];
  }
  const [dynamo, sqs] = await Promise.all([
    import('../shared/engines/dynamo-table.ts'),
    import('../shared/engines/sqs-queue.ts'),
  ]);
  const table = process.env.SKEP_TABLE ?? `skep-${name.toLowerCase().replaceAll('.', '-')}`;
  const queuePrefix = process.env.SKEP_QUEUE_PREFIX ?? table;
  await Promise.all([dynamo.ensureDynamoTable(table), sqs.ensureSqsQueues(queuePrefix)]);
  return [dynamo.openDynamoTable(table), sqs.openSqsQueue(queuePrefix)];
}

/** Opens the engines, and the catalog in them, which is made if there is none. */
export async function openServices(options: CatalogOptions): Promise<Services> {
  const [table, queue] = await openEngines(options);
  const secrets = createSecrets(await clusterKey(options.data, !(await readCluster(table))));
  const cluster = await ensureCluster(table, clock, options.name ?? DEFAULT_NAME);
  if (options.name !== undefined && options.name.toLowerCase() !== cluster.name.toLowerCase()) {
    throw new Error(`This catalog belongs to the cluster "${cluster.name}", not "${options.name}". Leave out --name.`);
  }
  const transport = createHttpTransport({ secrets, clock });
  return createServices({ table, queue, clock, log: createLog(), secrets, transport, cluster, alone: options.alone });
}

export async function closeServices({ relay, table, queue }: Services): Promise<void> {
  await relay.flush();
  await Promise.all([table.close(), queue.close()]);
}
