import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { startGateway } from '../../cli/fronts.ts';
import { createManagementApi } from '../../functions/api/app.ts';
import { runJob } from '../../functions/run-job.ts';
import { ensureCluster } from '../../shared/catalog/bootstrap.ts';
import { DUE_SHARDS, dueJobs } from '../../shared/catalog/keys/work.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { systemClock } from '../../shared/clock.ts';
import { QUEUE_NAMES } from '../../shared/engines/queue.ts';
import { ensureFirstAdmin } from '../../shared/identity/first-admin.ts';
import { sortableTime } from '../../shared/ids.ts';
import { createLog } from '../../shared/log.ts';
import { createHttpTransport } from '../../shared/nodes/http-transport.ts';
import { createSecrets } from '../../shared/secrets.ts';
import { createServices } from '../../shared/services.ts';
import { writeSettings } from '../../shared/settings/table.ts';
import { startListener } from '../../storage/http/server.ts';
import { startNode } from '../../storage/start-node.ts';
import { openEngines } from './engines.ts';
import { clientOf } from './http.ts';
import { PASSWORD } from './skep.ts';

/** Runs with real time, from a start that the test can move. */
export function movableClock() {
  let offset = 0;
  return {
    now: () => Date.now() + offset,
    sleep: systemClock.sleep,
    advance: (milliseconds) => (offset += milliseconds),
  };
}

/** The jobs that may start now, as `[queue, message]`. */
export async function dueNow({ table, clock, relay }) {
  await relay.flush();
  const found = [];
  for (const queue of QUEUE_NAMES) {
    for (let shard = 0; shard < DUE_SHARDS; shard++) {
      const rows = await firstRows(table, dueJobs(queue, shard), 1000, { before: sortableTime(clock.now() + 1) });
      found.push(...rows.map(({ pk, sk }) => [queue, `${pk}/${sk}`]));
    }
  }
  return found;
}

/**
 * The real node and API on real sockets, inside the test's process, with a clock that the test moves. No handler runs
 * until `drain`. `wrap` may put faults in front of the effects.
 */
export async function startInProcess({
  aws,
  clock = movableClock(),
  name = 'skep',
  set = {},
  wrap = (effects) => effects,
} = {}) {
  const engines = await openEngines({ aws, clock });
  const { table, queue } = engines;
  const secrets = createSecrets(randomBytes(32));
  const cluster = await ensureCluster(table, clock, name);
  const log = createLog(process.env.SKEP_LOG_LEVEL ?? 'error');
  const transport = createHttpTransport({ secrets, clock });
  const services = createServices(wrap({ table, queue, clock, log, secrets, transport, cluster, alone: true }));
  await writeSettings(services, set);
  await ensureFirstAdmin(services, PASSWORD);
  const host = '127.0.0.1';
  const storage = await startNode(services, { id: 'node-1', host, volumePaths: [join(engines.folder, 'volume')] });
  const gateway = startGateway(storage.node, createManagementApi(services), { data: engines.folder });
  const ports = {};
  for (const [port, front] of Object.entries(gateway.fronts)) {
    ports[port] = await startListener(services, { name: port, host, port: 0, front, observers: gateway.observers });
  }
  const user = `admin:${PASSWORD}`;
  return {
    services,
    clock,
    node: storage.node,
    traffic: gateway.traffic,
    fronts: gateway.fronts,
    folder: engines.folder,
    run: Object.fromEntries(Object.entries(ports).map(([port, { url }]) => [port, url])),
    scsp: clientOf(ports.scsp.url, { user }),
    admin: clientOf(ports.admin.url, { user }),
    manage: clientOf(`${ports.admin.url}/_admin/manage`, { user }),
    /** Runs every job that is due, and those that follow from them. */
    async drain() {
      for (let round = 0; round < 10_000; round++) {
        const jobs = await dueNow(services);
        if (jobs.length === 0) return;
        for (const [queueName, message] of jobs) await runJob(services, queueName, message);
      }
      throw new Error('The jobs never end.');
    },
    async remove() {
      await Promise.all(Object.values(ports).map((listener) => listener.stop()));
      await gateway.stop();
      await storage.stop();
      await services.relay.flush();
      await engines.close();
    },
  };
}
