import { Registry } from 'prom-client';
import { defineNodeCall } from '../../shared/nodes/calls.ts';
import { perServices } from '../../shared/services.ts';
import { on, type ServedCall } from '../peer/serve-call.ts';
import { measureProcess } from './process-metrics.ts';

/** The series that this process counts itself. */
export const registryOf = perServices(() => {
  const registry = new Registry();
  measureProcess(registry);
  return registry;
});

export const metricsCall = defineNodeCall<object, object[]>('metrics');

export const MONITORING_CALLS: ServedCall[] = [
  on(metricsCall, ({ services }) => registryOf(services).getMetricsAsJSON()),
];
