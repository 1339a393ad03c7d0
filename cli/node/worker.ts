import { on, once } from 'node:events';
import type { Server } from 'node:net';
import { messageOf } from '../../shared/errors.ts';
import { startLoop } from '../../shared/loop.ts';
import { HEARTBEAT_MILLISECONDS } from '../../shared/nodes/members.ts';
import { type Listener, startListener } from '../../storage/http/server.ts';
import { registryOf } from '../../storage/monitoring/registry.ts';
import { StorageNode } from '../../storage/node.ts';
import { openVolume } from '../../storage/volumes/disk-volume.ts';
import { joinParent } from '../child-process.ts';
import { startGateway } from '../fronts.ts';
import { tlsOf } from '../gateway-options.ts';
import { closeServices, openServices } from '../open-services.ts';
import { managementFor } from './management.ts';
import type { FrontOptions } from './serve.ts';

export const SHARED_PORTS = ['scsp', 's3'] as const;

/** The path of each volume that the node has open, by its id. */
export type OpenVolumes = Record<string, string>;

/** What the node says. A port comes with its socket. */
export type WorkerOrder =
  | { start: FrontOptions; id: string; volumes: OpenVolumes }
  | { port: (typeof SHARED_PORTS)[number] }
  | { volumes: OpenVolumes }
  | 'stop';

/** With each beat: every upload of this worker that began before `busySince` has ended. */
export type WorkerReport = 'listening' | 'ready' | { failed: string } | { busySince: number; series: object[] };

/** The node alone decides which disks are in use. */
async function followVolumes({ volumes }: StorageNode, open: OpenVolumes): Promise<void> {
  for (const [id, volume] of volumes) {
    if (open[id]) continue;
    volumes.delete(id);
    await volume.close();
  }
  for (const [id, path] of Object.entries(open)) {
    if (!volumes.has(id)) volumes.set(id, await openVolume(path, id, { guest: true }));
    await volumes.get(id)?.report();
  }
}

/** One more process of a node. It takes clients from the node's own ports, and uses the node's disks directly. */
export async function runWorker(): Promise<void> {
  // Without its node, nothing would keep its uploads from being taken for orphans.
  const report = joinParent<WorkerReport>('a node');
  process.on('SIGTERM', () => undefined);
  const first = once(process, 'message');
  await report('listening');
  const [{ start: options, id, volumes }] = await first;
  const orders = on(process, 'message') as AsyncIterable<[WorkerOrder, Server?]>;
  try {
    const services = await openServices({ ...options, alone: false, creates: 'nothing' });
    const node = new StorageNode(id, services);
    await followVolumes(node, volumes);
    const { fronts, observers, stop } = startGateway(node, managementFor(services, options.apiUrl), options);
    const beats = startLoop(services, "A worker's beat", HEARTBEAT_MILLISECONDS, async () => {
      const busySince = node.busySince() ?? services.clock.now();
      await report({ busySince, series: await registryOf(services).getMetricsAsJSON() });
    });
    const listeners: Listener[] = [];
    await report('ready');
    for await (const [order, shared] of orders) {
      if (order === 'stop') break;
      if ('port' in order) {
        const listen = { name: order.port, host: options.host, port: 0, shared, tls: tlsOf(options) };
        listeners.push(await startListener(services, { ...listen, front: fronts[order.port], observers }));
      } else
        await followVolumes(node, order.volumes).catch((err: unknown) =>
          services.log.warn({ err }, 'A worker lost a volume'),
        );
    }
    await Promise.all(listeners.map((listener) => listener.stop()));
    await Promise.all([stop(), beats.stop()]);
    await followVolumes(node, {});
    await closeServices(services);
    process.exit(0);
  } catch (error) {
    await report({ failed: messageOf(error) });
    process.exit(1);
  }
}
