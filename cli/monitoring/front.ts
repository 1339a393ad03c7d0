import type { Registry } from 'prom-client';
import { SkepError } from '../../shared/errors.ts';
import { isOnline, listMembers } from '../../shared/nodes/members.ts';
import { answer } from '../../storage/http/exchange.ts';
import type { Front } from '../../storage/http/server.ts';
import { metricsCall, summedSeries } from '../../storage/monitoring/registry.ts';
import type { StorageNode } from '../../storage/node.ts';
import { clusterMetrics } from './cluster-metrics.ts';

async function processSeries({ services }: StorageNode, supervised: string[]): Promise<Registry> {
  const members = supervised.length > 0 ? await listMembers(services) : [];
  const online = members.filter((member) => supervised.includes(member.id) && isOnline(member, services.clock.now()));
  const others = online.map((member) => services.transport.call(member, metricsCall, {}).catch(() => []));
  return summedSeries(services, await Promise.all(others));
}

/** It answers for this process, and for the nodes that it supervises. */
export const metricsFront = (node: StorageNode, supervised: string[] = []): Front => ({
  async serve(exchange) {
    exchange.record.traffic = 'management';
    if (exchange.path !== '/metrics' || !['GET', 'HEAD'].includes(exchange.record.method)) {
      throw new SkepError('notFound', 'This port serves only GET /metrics.');
    }
    const [registry, cluster] = await Promise.all([processSeries(node, supervised), clusterMetrics(node.services)]);
    answer(exchange, 200, { 'Content-Type': registry.contentType }, `${await registry.metrics()}\n${cluster}`);
  },
  refuse: (exchange, { status, message }) => answer(exchange, status, { 'Content-Type': 'text/plain' }, `${message}\n`),
});
