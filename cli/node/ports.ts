import { codeOf } from '../../shared/errors.ts';
import type { Port } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';
import { type Listener, startListener } from '../../storage/http/server.ts';
import { replaceFile } from '../../storage/volumes/files.ts';
import { readIfPresent } from '../data-folder.ts';
import type { Gateway } from '../fronts.ts';
import { type GatewayOptions, tlsOf } from '../gateway-options.ts';
import type { Ports } from './flags.ts';

export interface PortOptions extends GatewayOptions {
  host: string;
  ports: Ports | 'auto';
  /** Whether a port that is taken may give way to any free one. With `auto` it always may. */
  orFree?: boolean;
  /** Where the ports of this run are kept for the next. */
  portsFile: string;
}

async function rememberedPorts(path: string): Promise<Partial<Ports>> {
  try {
    return { ...JSON.parse((await readIfPresent(path))?.toString() ?? '{}') };
  } catch {
    return {};
  }
}

/** Opens some of a gateway's ports. `auto` takes those of the last run where they are free. */
export async function openPorts<Name extends Port>(
  services: Services,
  { fronts, observers }: Gateway,
  names: readonly Name[],
  { host, ports, orFree = ports === 'auto', portsFile, ...flags }: PortOptions,
): Promise<Record<Name, Listener>> {
  const wanted = ports === 'auto' ? await rememberedPorts(portsFile) : ports;
  const listeners: [Name, Listener][] = [];
  for (const name of names) {
    const open = (port: number): Promise<Listener> =>
      startListener(services, { name, host, port, front: fronts[name], observers, tls: tlsOf(flags) });
    const listener = await open(wanted[name] ?? 0).catch((error: Error) =>
      orFree && codeOf(error.cause) === 'EADDRINUSE' ? open(0) : Promise.reject(error),
    );
    listeners.push([name, listener]);
  }
  const taken = JSON.stringify(Object.fromEntries(listeners.map(([name, { port }]) => [name, port])));
  // Only a convenience, and no reason to stay down when the disk is full.
  await replaceFile(portsFile, taken).catch((err: unknown) => services.log.warn({ err }, 'The ports were not saved'));
  return Object.fromEntries(listeners) as Record<Name, Listener>;
}
