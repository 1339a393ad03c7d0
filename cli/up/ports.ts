import { join } from 'node:path';
import { codeOf } from '../../shared/errors.ts';
import type { Port, RequestObserver } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';
import { type Front, type Listener, startListener } from '../../storage/http/server.ts';
import { replaceFile } from '../../storage/volumes/files.ts';
import { readIfPresent } from '../data-folder.ts';
import type { UpOptions } from './command.ts';

async function rememberedPorts(path: string): Promise<Partial<Record<Port, number>>> {
  try {
    return JSON.parse((await readIfPresent(path))?.toString() ?? '{}');
  } catch {
    return {};
  }
}

/** Opens a port for each front. `auto` takes the ports of the last run where they are free. */
export async function openPorts<Name extends Port>(
  services: Services,
  { data, host, ports }: Pick<UpOptions, 'data' | 'host' | 'ports'>,
  fronts: Record<Name, Front>,
  observers: RequestObserver[],
): Promise<Record<Name, Listener>> {
  const path = join(data, 'ports.json');
  const wanted = ports === 'auto' ? await rememberedPorts(path) : ports;
  const listeners: [Name, Listener][] = [];
  for (const [name, front] of Object.entries(fronts) as [Name, Front][]) {
    const open = (port: number): Promise<Listener> => startListener(services, { name, host, port, front, observers });
    const listener = await open(wanted[name] ?? 0).catch((error: Error) =>
      ports === 'auto' && codeOf(error.cause) === 'EADDRINUSE' ? open(0) : Promise.reject(error),
    );
    listeners.push([name, listener]);
  }
  await replaceFile(path, JSON.stringify(Object.fromEntries(listeners.map(([name, { port }]) => [name, port]))));
  return Object.fromEntries(listeners) as Record<Name, Listener>;
}
