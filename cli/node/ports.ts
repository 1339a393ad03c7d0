import * as z from 'zod';
import { codeOf, messageOf } from '../../shared/errors.ts';
import { parseJson, validate } from '../../shared/json.ts';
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

const PORTS_FILE = z.record(z.string(), z.int().min(1).max(65_535));

async function rememberedPorts({ log }: Services, path: string): Promise<Partial<Ports>> {
  try {
    const bytes = await readIfPresent(path);
    return bytes ? validate(PORTS_FILE, parseJson(bytes, path), path) : {};
  } catch (error) {
    log.warn(`${messageOf(error)} Free ports are taken instead.`);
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
  const wanted = ports === 'auto' ? await rememberedPorts(services, portsFile) : ports;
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
