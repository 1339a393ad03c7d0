import { networkInterfaces } from 'node:os';
import { settingsKey } from '../../shared/catalog/keys/contexts.ts';
import type { ManagementFetch } from '../../shared/management.ts';
import type { Port } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';
import { CLUSTER_REPLICAS, NODE_SETTINGS } from '../../shared/settings/nodes.ts';
import { writeSettings } from '../../shared/settings/table.ts';
import type { StorageNode } from '../../storage/node.ts';
import type { CatalogFlags } from '../catalog-flags.ts';
import { type GatewayOptions, startGateway } from '../fronts.ts';
import { openPorts, type PortOptions } from './ports.ts';
import { startWorkers } from './workers.ts';

export const ALL_PORTS = ['scsp', 's3', 'admin', 'metrics'] as const;

export interface FrontOptions extends PortOptions, CatalogFlags, GatewayOptions {
  workers?: number;
  apiUrl?: string;
}

interface Serving<Name extends Port> {
  urls: Record<Name, string>;
  /** Finishes the requests in flight, and flushes what they left. */
  stop(): Promise<void>;
}

/** Serves clients through a node, on some of the ports. */
export async function serveFronts<Name extends Port>(
  node: StorageNode,
  api: ManagementFetch,
  names: readonly Name[],
  options: FrontOptions,
): Promise<Serving<Name>> {
  const gateway = startGateway(node, api, options);
  const listeners = await openPorts(node.services, gateway, names, options);
  const urls = Object.fromEntries(names.map((name) => [name, listeners[name].url])) as Record<Name, string>;
  node.urls = urls;
  const workers =
    's3' in listeners && (options.workers ?? 1) > 1 ? await startWorkers(node, options, listeners) : undefined;
  return {
    urls,
    async stop() {
      await Promise.all([workers?.stop(), ...names.map((name) => listeners[name].stop())]);
      await gateway.stop();
      await node.services.relay.flush();
    },
  };
}

export const stopSignal = (): Promise<unknown> =>
  new Promise((stop) => {
    process.on('SIGTERM', stop).on('SIGINT', stop);
  });

/** The address to give to other machines. Nobody can call a wildcard. */
export function reachableAddress(host: string): string {
  if (host !== '0.0.0.0' && host !== '::') return host;
  const addresses = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  return addresses.find(({ family, internal }) => family === 'IPv4' && !internal)?.address ?? '127.0.0.1';
}

/** Writes the settings of the command line. A cluster of several nodes that has no replica policy gets the usual one. */
export async function applySettings(
  services: Services,
  given: Record<string, unknown>,
  several: boolean,
): Promise<void> {
  const { name } = NODE_SETTINGS.replicas;
  const unset = several && (await services.table.get(settingsKey))?.value[name] === undefined;
  await writeSettings(services, { ...(unset && { [name]: CLUSTER_REPLICAS }), ...given });
}
