import { join } from 'node:path';
import { isInUse } from '../../shared/nodes/members.ts';
import { loadTopology } from '../../shared/nodes/topology.ts';
import type { Services } from '../../shared/services.ts';
import type { NodeOptions } from '../../storage/start-node.ts';
import { machineId } from '../data-folder.ts';
import { tlsOf } from '../gateway-options.ts';
import type { Ports } from '../node/flags.ts';
import { type FrontOptions, reachableAddress } from '../node/serve.ts';
import type { UpOptions } from './command.ts';

/** Each further node takes the data ports of the one before, plus this. */
const PORT_STEP = 100;

/** Everything that one node of `skep up` is started with. It is plain data, as it is sent to the node's process. */
export interface NodePlan {
  node: NodeOptions & { volumePaths: string[] };
  fronts: FrontOptions;
}

function portsOf(ports: Ports | 'auto', nth: number): Ports | 'auto' {
  if (ports === 'auto') return ports;
  const step = (port: number): number => (port + nth * PORT_STEP < 65_536 ? port + nth * PORT_STEP : 0);
  return { ...ports, scsp: step(ports.scsp), s3: step(ports.s3) };
}

/** Deals the volumes, subclusters and ports to the nodes. */
export async function planNodes(services: Services, options: UpOptions): Promise<NodePlan[]> {
  const { data, host, engine, volume, subcluster = [] } = options;
  // On a shared table, other machines have a node-1 too.
  const suffix = engine === 'aws' ? `-${await machineId(data)}` : '';
  const idOf = (nth: number): string => `node-${nth + 1}${suffix}`;
  // Forgetting --nodes must not start a cluster without most of its data.
  const inUse = [...(await loadTopology(services)).volumes.values()].filter(isInUse);
  const earlier = inUse
    .map(({ node }) => Number(/^node-(\d+)/.exec(node)?.[1]))
    .filter((n, at) => idOf(n - 1) === inUse[at]?.node);
  const count = options.nodes ?? Math.max(1, ...earlier);
  if (volume && volume.length < count)
    throw new Error(`${count} nodes need at least ${count} volumes, and --volume gives ${volume.length}.`);
  if (engine === 'embedded' && options.advertise)
    throw new Error('--advertise is for --engine aws, where other machines join.');
  const peer =
    engine === 'aws' ? { host, advertise: options.advertise ?? reachableAddress(host) } : { host: '127.0.0.1' };

  return Array.from({ length: count }, (_, nth) => {
    const own = [2 * nth + 1, 2 * nth + 2].map((number) => join(data, 'volumes', `${number}`));
    const usual = own.filter((path, at) => count > 1 || at === 0 || inUse.some((known) => known.path === path));
    const volumePaths = volume?.filter((_, at) => at % count === nth) ?? usual;
    const portsFile = join(data, count > 1 ? `ports-${nth + 1}.json` : 'ports.json');
    return {
      node: {
        id: idOf(nth),
        ...peer,
        tls: tlsOf(options),
        subcluster: subcluster[nth % subcluster.length],
        volumePaths,
      },
      fronts: { ...options, ports: portsOf(options.ports, nth), orFree: nth > 0 || undefined, portsFile },
    };
  });
}
