import { createLeases, type Leases } from './catalog/leases.ts';
import { createRelay, type Relay } from './catalog/outbox.ts';
import type { Cluster } from './catalog/rows.ts';
import type { Clock } from './clock.ts';
import type { Queue } from './engines/queue.ts';
import type { Table } from './engines/table.ts';
import { createStamps, type NextStamp } from './ids.ts';
import type { Log } from './log.ts';
import type { NodeTransport } from './nodes/calls.ts';
import type { Secrets } from './secrets.ts';

/** The effects that a process is handed. */
export interface Effects {
  table: Table;
  queue: Queue;
  clock: Clock;
  log: Log;
  secrets: Secrets;
  transport: NodeTransport;
  cluster: Cluster;
  /** Whether no other process serves this catalog, so that there are no leases to wait for. */
  alone: boolean;
  /** Copies the catalog to the volumes, and returns the folders of the copies. Only the embedded engine has it. */
  backUpCatalog?(services: Services): Promise<string[]>;
}

/** What every route, handler and node works with. */
export interface Services extends Effects {
  nextStamp: NextStamp;
  leases: Leases;
  relay: Relay;
}

export function createServices(effects: Effects): Services {
  if (effects.alone) effects.table.assumeAlone?.();
  const services: Services = {
    ...effects,
    nextStamp: createStamps(effects.clock),
    leases: createLeases(effects.clock, effects.alone),
    relay: createRelay(() => services),
  };
  return services;
}

/** State that a module keeps for each `Services`, such as a cache: made on first use, and dropped with its owner. */
export function perServices<T>(create: (services: Services) => T): (services: Services) => T {
  const made = new WeakMap<Services, T>();
  return (services) => {
    if (!made.has(services)) made.set(services, create(services));
    return made.get(services) as T;
  };
}
