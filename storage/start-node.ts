import { members } from '../shared/catalog/keys/nodes.ts';
import { keyIn } from '../shared/engines/table.ts';
import { type Stoppable, startLoop } from '../shared/loop.ts';
import { HEARTBEAT_MILLISECONDS, type Member, ONLINE_MILLISECONDS } from '../shared/nodes/members.ts';
import type { Services } from '../shared/services.ts';
import { startListener } from './http/server.ts';
import type { TlsFiles } from './http/tls.ts';
import { StorageNode } from './node.ts';
import { peerFront } from './peer/front.ts';
import { type Mounted, type MountOptions, Mounts } from './volumes/mounts.ts';

export interface NodeOptions extends MountOptions {
  id: string;
  /** Where the peer port listens, and the address that others reach it by, if that differs. */
  host: string;
  advertise?: string;
  peerPort?: number;
  subcluster?: string;
  /** With this, the peer port is encrypted too, under the cluster key. */
  tls?: TlsFiles;
}

export interface RunningNode extends Stoppable {
  node: StorageNode;
  /** Looks at the disks and sends a heartbeat now. */
  beat(): Promise<Mounted>;
  /** How the disks were at the start. */
  mounted: Mounted;
}

/** Opens a node's volumes and its peer port, and makes it a member of the cluster. */
export async function startNode(services: Services, options: NodeOptions): Promise<RunningNode> {
  const { id, host, advertise = host, peerPort: port = 0, subcluster, tls } = options;
  const { table, clock } = services;
  const node = new StorageNode(id, services);
  const mounts = new Mounts(node, options);
  const peer = await startListener(services, { name: 'peer', host, port, front: peerFront(node), observers: [], tls });
  const peerUrl = `${tls ? 'https' : 'http'}://${advertise.includes(':') ? `[${advertise}]` : advertise}:${peer.port}`;
  let last: Member | undefined;

  async function publish(mounted: Mounted, stopped?: true): Promise<Mounted> {
    const seenAt = clock.now();
    const upSince = last && seenAt - last.seenAt < ONLINE_MILLISECONDS ? last.upSince : seenAt;
    const value: Member = {
      ...mounted,
      id,
      peerUrl,
      urls: node.urls,
      subcluster,
      seenAt,
      upSince,
      stopped,
      busySince: node.busySince(),
    };
    await table.commit([{ op: 'put', key: keyIn(members, id), value }]);
    last = value;
    return mounted;
  }
  let beating: Promise<unknown> = Promise.resolve();
  function beat(): Promise<Mounted> {
    const next = beating.then(async () => publish(await mounts.refresh()));
    beating = next.catch(() => undefined);
    return next;
  }

  const mounted = await beat();
  services.leases.forget();
  const heartbeat = startLoop(services, 'The heartbeat', HEARTBEAT_MILLISECONDS, async () => void (await beat()));
  return {
    node,
    beat,
    mounted,
    async stop() {
      await heartbeat.stop();
      await publish(last ?? mounted, true).catch((err: unknown) => services.log.warn({ err }, 'The node left unheard'));
      await peer.stop();
      await mounts.close();
    },
  };
}
