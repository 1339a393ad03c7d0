import { Gauge, Registry } from 'prom-client';
import { oldestDueSeconds, oldestOutboxSeconds } from '../../functions/maintenance/backlog.ts';
import { deadJobs } from '../../shared/catalog/keys/work.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { QUEUE_NAMES } from '../../shared/engines/queue.ts';
import { listFeeds } from '../../shared/feeds/feed.ts';
import { feedHealth } from '../../shared/feeds/health.ts';
import { LIMITS } from '../../shared/limits.ts';
import { loadTopology } from '../../shared/nodes/topology.ts';
import type { Services } from '../../shared/services.ts';

const PRESENCES = ['online', 'offline', 'lost'] as const;

const SERIES = {
  skep_catalog_up: ['1 if the catalog and the queue answered this scrape.', []],
  skep_nodes: ['Storage nodes, by their heartbeats.', ['state']],
  skep_volumes: ['Volumes that should hold data.', ['state']],
  skep_volume_capacity_bytes: ["The size of an online volume's disk.", ['node', 'volume']],
  skep_volume_free_bytes: ["Free space on an online volume's disk.", ['node', 'volume']],
  skep_queue_ready_jobs: ['Messages that wait for a handler.', ['queue']],
  skep_queue_oldest_seconds: ['How long the oldest due job has waited.', ['queue']],
  skep_queue_dead_jobs: ['Jobs that failed for good, counted up to 1,000.', ['queue']],
  skep_outbox_oldest_seconds: ['The age of the oldest change that has not become jobs yet.', []],
  skep_feed_blocked: ['1 while a feed cannot deliver.', ['feed', 'type']],
  skep_feed_paused: ['1 while a feed is paused.', ['feed', 'type']],
  skep_feed_pending: ['Changes that a feed has yet to deliver.', ['feed', 'type']],
  skep_feed_failing: ['Objects that a feed could not deliver.', ['feed', 'type']],
  skep_feed_oldest_pending_seconds: ["A feed's lag.", ['feed', 'type']],
} satisfies Record<string, [help: string, labels: string[]]>;

type Note = (name: keyof typeof SERIES, value: number, ...labels: string[]) => void;

async function noteNodes(services: Services, note: Note): Promise<void> {
  const { members, volumes } = await loadTopology(services);
  const inUse = [...volumes.values()].filter(({ state }) => state !== 'retired' && state !== 'abandoned');
  for (const state of PRESENCES) {
    note('skep_nodes', members.filter(({ presence }) => presence === state).length, state);
    note('skep_volumes', inUse.filter(({ presence }) => presence === state).length, state);
  }
  for (const { id, node, report, presence } of inUse) {
    if (!report || presence !== 'online') continue;
    note('skep_volume_capacity_bytes', report.capacityBytes, node, id);
    note('skep_volume_free_bytes', report.freeBytes, node, id);
  }
}

async function noteQueues(services: Services, note: Note): Promise<void> {
  const dead = await firstRows(services.table, deadJobs, LIMITS.deadJobsCounted);
  for (const queue of QUEUE_NAMES) {
    note('skep_queue_ready_jobs', (await services.queue.depth(queue)).ready, queue);
    note('skep_queue_oldest_seconds', await oldestDueSeconds(services, queue), queue);
    note('skep_queue_dead_jobs', dead.filter(({ value }) => value.queue === queue).length, queue);
  }
  note('skep_outbox_oldest_seconds', await oldestOutboxSeconds(services));
}

async function noteFeeds(services: Services, note: Note): Promise<void> {
  for (const feed of await listFeeds(services)) {
    const health = await feedHealth(services, feed);
    const labels = [`${feed.id}`, feed.type];
    note('skep_feed_blocked', Number(health.overallFeedState === 'Blocked'), ...labels);
    note('skep_feed_paused', Number(health.overallFeedState === 'Paused'), ...labels);
    note('skep_feed_pending', health.pending, ...labels);
    note('skep_feed_failing', health.failing, ...labels);
    note('skep_feed_oldest_pending_seconds', health.oldestPendingSeconds, ...labels);
  }
}

async function read(services: Services): Promise<string> {
  const registry = new Registry();
  const gauges = new Map(
    Object.entries(SERIES).map(([name, [help, labelNames]]) => [
      name,
      new Gauge<string>({ name, help, labelNames, registers: [registry] }),
    ]),
  );
  const note: Note = (name, value, ...labels) =>
    gauges
      .get(name)
      ?.labels(...labels)
      .set(value);
  const outcomes = await Promise.allSettled([noteNodes, noteQueues, noteFeeds].map((part) => part(services, note)));
  note('skep_catalog_up', Number(outcomes.every(({ status }) => status === 'fulfilled')));
  return registry.metrics();
}

/** What the catalog knows of the whole cluster, the same through every node. Scrapes need no login, so they share a read. */
export const clusterMetrics = (services: Services): Promise<string> =>
  services.leases.cached('cluster-metrics', () => read(services));
