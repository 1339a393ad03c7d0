import { members } from '../shared/catalog/keys/nodes.ts';
import { keyIn } from '../shared/engines/table.ts';
import { type Stoppable, startLoop } from '../shared/loop.ts';
import { HEARTBEAT_MILLISECONDS } from '../shared/nodes/members.ts';
import type { Services } from '../shared/services.ts';
import { startListener } from './http/server.ts';
import type { StorageNode } from './node.ts';
import { peerFront } from './peer/front.ts';
import { stampVolume } from './volumes/stamp.ts';
import { openVolume } from './volumes/volume.ts';

export interface NodeOptions {
  id: string;
  host: string;
  volumePaths: string[];
}

/** Opens a node's volumes and its peer port, and makes it a member of the cluster. */
export async function startNode(
  services: Services,
  { id, host, volumePaths }: NodeOptions,
): Promise<Stoppable & { node: StorageNode }> {
  const key = keyIn(members, id);
  const known = (await services.table.get(key))?.value.volumes ?? [];
  const node: StorageNode = { id, services, volumes: new Map() };
  for (const path of volumePaths) {
    const stamp = await stampVolume(
      path,
      services.cluster,
      known.some((volume) => volume.path === path),
    );
    node.volumes.set(stamp.id, await openVolume(path, stamp.id));
  }
  const peer = await startListener(services, { name: 'peer', host, port: 0, front: peerFront(node), observers: [] });
  async function beat(): Promise<void> {
    const volumes = await Promise.all([...node.volumes.values()].map((volume) => volume.report()));
    await services.table.commit([
      { op: 'put', key, value: { id, peerUrl: peer.url, seenAt: services.clock.now(), volumes } },
    ]);
  }
  await beat();
  const heartbeat = startLoop(services, 'The heartbeat', HEARTBEAT_MILLISECONDS, beat);
  return {
    node,
    async stop() {
      await Promise.all([heartbeat.stop(), peer.stop()]);
      await Promise.all([...node.volumes.values()].map((volume) => volume.close()));
    },
  };
}
