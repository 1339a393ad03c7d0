import { join } from 'node:path';
import { startAudit } from '../shared/audit/audit.ts';
import type { Stoppable } from '../shared/loop.ts';
import type { ManagementFetch } from '../shared/management.ts';
import { startTrafficMeter, type TrafficMeter } from '../shared/metering/traffic.ts';
import type { Port, RequestObserver } from '../shared/request-record.ts';
import { healthCounters } from '../storage/blobs/counters.ts';
import { withReplica } from '../storage/feeds/replica/front.ts';
import { managementFront, withManagement } from '../storage/http/management.ts';
import type { Front } from '../storage/http/server.ts';
import { registryOf } from '../storage/monitoring/registry.ts';
import { measureRequests } from '../storage/monitoring/request-metrics.ts';
import type { StorageNode } from '../storage/node.ts';
import { s3Front } from '../storage/s3/front.ts';
import { scspFront } from '../storage/scsp/front.ts';
import { withBrowserAccess } from './console/browser-access.ts';
import { withConsole } from './console/front.ts';
import { metricsFront } from './monitoring/front.ts';

export interface Gateway extends Stoppable {
  fronts: Record<Port, Front>;
  observers: RequestObserver[];
  traffic: TrafficMeter;
}

export interface GatewayOptions {
  /** The folder that takes the audit log, unless that is named. */
  data: string;
  auditLog?: string;
  /** The ids of the nodes that this process keeps running. */
  supervised?: string[];
}

/** What a node serves on each port, and who hears of each request. Stop it after the ports. */
export function startGateway(node: StorageNode, api: ManagementFetch, options: GatewayOptions): Gateway {
  const audit = startAudit(node.services, options.auditLog ?? join(options.data, 'audit.log'));
  // A counter that first appears at 1 would not show as an increase.
  healthCounters(node.services);
  const traffic = startTrafficMeter(node.services);
  const dataFront = (front: Front): Front => {
    const serve: Front['serve'] = (exchange) => {
      traffic.began(exchange.record);
      return front.serve(exchange);
    };
    return withManagement({ ...front, serve }, api, node.services);
  };
  return {
    traffic,
    fronts: {
      scsp: withBrowserAccess(withReplica(dataFront(scspFront(node)), node), node.services),
      s3: dataFront(s3Front(node)),
      admin: withConsole(managementFront(api), node),
      metrics: metricsFront(node, options.supervised),
    },
    observers: [audit.observe, traffic.observe, measureRequests(registryOf(node.services), node.services.clock)],
    stop: async () => void (await Promise.all([traffic.stop(), audit.stop()])),
  };
}
