import { Registry } from 'prom-client';
import { SkepError } from '../../shared/errors.ts';
import type { RequestObserver } from '../../shared/request-record.ts';
import { answer } from '../../storage/http/exchange.ts';
import type { Front } from '../../storage/http/server.ts';
import type { StorageNode } from '../../storage/node.ts';
import { measureProcess } from './process-metrics.ts';
import { measureRequests } from './request-metrics.ts';

/** The metrics port, and the observer that feeds it. */
export function createMonitoring({ services }: StorageNode): { front: Front; observer: RequestObserver } {
  const registry = new Registry();
  measureProcess(registry);
  return {
    observer: measureRequests(registry, services.clock),
    front: {
      async serve(exchange) {
        exchange.record.traffic = 'management';
        if (exchange.path !== '/metrics' || !['GET', 'HEAD'].includes(exchange.record.method)) {
          throw new SkepError('notFound', 'This port serves only GET /metrics.');
        }
        answer(exchange, 200, { 'Content-Type': registry.contentType }, await registry.metrics());
      },
      refuse: (exchange, { status, message }) =>
        answer(exchange, status, { 'Content-Type': 'text/plain' }, `${message}\n`),
    },
  };
}
