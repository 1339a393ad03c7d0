import { AggregatorRegistry, Registry } from 'prom-client';
import { defineNodeCall } from '../../shared/nodes/calls.ts';
import { perServices, type Services } from '../../shared/services.ts';
import { measureProcess } from './process-metrics.ts';

/** The series that this process counts itself. */
export const registryOf = perServices(() => {
  const registry = new Registry();
  measureProcess(registry);
  return registry;
});

/** What each of a node's workers last said of itself. */
export const workerSeries = perServices(() => new Map<string, object[]>());

/** The sum of this process, its workers and any others. */
export async function summedSeries(services: Services, others: object[][] = []): Promise<Registry> {
  const [own, rest] = [registryOf(services), [...workerSeries(services).values(), ...others]];
  return rest.length === 0 ? own : AggregatorRegistry.aggregate([await own.getMetricsAsJSON(), ...rest]);
}

export const metricsCall = defineNodeCall<object, object[]>('metrics');
