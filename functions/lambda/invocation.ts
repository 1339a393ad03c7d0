import type { Context } from 'aws-lambda';
import { ensureCluster } from '../../shared/catalog/bootstrap.ts';
import { systemClock as clock } from '../../shared/clock.ts';
import { parseClusterKey, requireRightKey } from '../../shared/cluster-key.ts';
import { openDynamoTable } from '../../shared/engines/dynamo-table.ts';
import { readSecret } from '../../shared/engines/secrets-manager.ts';
import { openSqsQueue } from '../../shared/engines/sqs-queue.ts';
import { createLog } from '../../shared/log.ts';
import { createHttpTransport } from '../../shared/nodes/http-transport.ts';
import { createSecrets } from '../../shared/secrets.ts';
import { createServices, type Services } from '../../shared/services.ts';
import { required } from './environment.ts';

async function openServices(): Promise<Services> {
  const table = openDynamoTable(required('SKEP_TABLE'));
  const queue = openSqsQueue(required('SKEP_QUEUE_PREFIX'));
  const secret = required('SKEP_CLUSTER_KEY_SECRET');
  const [key, cluster] = await Promise.all([readSecret(secret), ensureCluster(table, clock, required('SKEP_NAME'))]);
  const secrets = createSecrets(parseClusterKey(key, secret));
  await requireRightKey(table, secrets);
  const transport = createHttpTransport({ secrets, clock });
  return createServices({ table, queue, clock, log: createLog(), secrets, transport, cluster, alone: false });
}

type Invocation<Event, Result> = (event: Event, context: Context) => Promise<Result>;

/**
 * Makes a Lambda handler. `prepare` runs on a cold start, and again on the next invocation if it failed. Lambda freezes
 * a process once its handler returns, so the relay is flushed first.
 */
export function lambdaHandler<Event, Result>(
  prepare: (services: Services) => Promise<Invocation<Event, Result>> | Invocation<Event, Result>,
): Invocation<Event, Result> {
  let services: Services | undefined;
  let invoke: Invocation<Event, Result> | undefined;
  return async (event, context) => {
    services ??= await openServices();
    try {
      invoke ??= await prepare(services);
      return await invoke(event, context);
    } finally {
      await services.relay.flush();
    }
  };
}
