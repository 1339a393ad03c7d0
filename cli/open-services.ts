import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ensureCluster, readCluster } from '../shared/catalog/bootstrap.ts';
import { systemClock as clock } from '../shared/clock.ts';
import { requireRightKey } from '../shared/cluster-key.ts';
import { resourcePrefix } from '../shared/engines/aws-names.ts';
import type { Queue } from '../shared/engines/queue.ts';
import type { Table } from '../shared/engines/table.ts';
import { createLog } from '../shared/log.ts';
import { createHttpTransport } from '../shared/nodes/http-transport.ts';
import { createSecrets } from '../shared/secrets.ts';
import { createServices, type Services } from '../shared/services.ts';
import { backupSource, isEmbedded } from './backup/folder.ts';
import { backUpToVolumes } from './backup/to-volumes.ts';
import type { CatalogFlags } from './catalog-flags.ts';
import { CATALOG_FILE, QUEUE_FILE } from './data-folder.ts';
import { clusterKey } from './key-source.ts';

interface CatalogOptions extends CatalogFlags {
  /** Whether no other process will serve this catalog. */
  alone: boolean;
  /** The most that may be created if it is missing. By default, the engines' tables and queues too. */
  creates?: 'catalog' | 'nothing';
}

const DEFAULT_NAME = 'skep';

async function openEngines({ data, engine, name = DEFAULT_NAME, creates }: CatalogOptions): Promise<[Table, Queue]> {
  if (engine === 'embedded') {
    if (creates === 'nothing' && !existsSync(join(data, CATALOG_FILE))) {
      throw new Error(`The folder ${data} holds no catalog. Give the --data of skep up, or --engine aws.`);
    }
    const [{ openLmdbTable }, { openLmdbQueue }] = await Promise.all([
      import('../shared/engines/lmdb-table.ts'),
      import('../shared/engines/lmdb-queue.ts'),
    ]);
    return [openLmdbTable(join(data, CATALOG_FILE)), openLmdbQueue(join(data, QUEUE_FILE), clock)];
  }
  const [dynamo, sqs] = await Promise.all([
    import('../shared/engines/dynamo-table.ts'),
    import('../shared/engines/sqs-queue.ts'),
  ]);
  const table = process.env.SKEP_TABLE ?? resourcePrefix(name);
  const queuePrefix = process.env.SKEP_QUEUE_PREFIX ?? table;
  if (!creates) await Promise.all([dynamo.ensureDynamoTable(table), sqs.ensureSqsQueues(queuePrefix)]);
  return [dynamo.openDynamoTable(table), sqs.openSqsQueue(queuePrefix)];
}

/** Opens the engines, and the catalog in them, which is made if there is none. */
export async function openServices(options: CatalogOptions): Promise<Services> {
  const [table, queue] = await openEngines(options);
  const exists = (await readCluster(table)) !== undefined;
  if (!exists && options.creates === 'nothing') throw new Error('The table holds no catalog.');
  const secrets = createSecrets(await clusterKey(options.data, !exists && !options.creates));
  await requireRightKey(table, secrets);
  const cluster = await ensureCluster(table, clock, options.name ?? DEFAULT_NAME);
  if (options.name !== undefined && options.name.toLowerCase() !== cluster.name.toLowerCase()) {
    throw new Error(`This catalog belongs to the cluster "${cluster.name}", not "${options.name}". Leave out --name.`);
  }
  const transport = createHttpTransport({ secrets, clock });
  const { data, alone } = options;
  const backUpCatalog = isEmbedded(table)
    ? async (services: Services) => backUpToVolumes(services, await backupSource(table, data))
    : undefined;
  return createServices({ table, queue, clock, log: createLog(), secrets, transport, cluster, alone, backUpCatalog });
}

export async function closeServices({ relay, table, queue }: Services): Promise<void> {
  await relay.flush();
  await Promise.all([table.close(), queue.close()]);
}

/** Runs a command on a catalog that exists, whether or not a Skep is serving it. */
export async function withCatalog<T>(flags: CatalogFlags, work: (services: Services) => Promise<T>): Promise<T> {
  const services = await openServices({ ...flags, data: resolve(flags.data), alone: false, creates: 'nothing' });
  return work(services).finally(() => closeServices(services));
}
