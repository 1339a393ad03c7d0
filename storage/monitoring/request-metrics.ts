import { Counter, type Metric, type Registry } from 'prom-client';
import { type Clock, SECOND } from '../../shared/clock.ts';
import type { RequestObserver } from '../../shared/request-record.ts';

const BOUNDS_MILLISECONDS = [1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, 60_000, Number.POSITIVE_INFINITY];
const DURATION = 'skep_request_duration_seconds';

/** Plain sums, turned into series at a scrape: prom-client hashes the labels at every count. */
interface Tally {
  labels: { port: string; action: string };
  byStatus: Map<number, number>;
  byBound: number[];
  milliseconds: number;
  bytesIn: number;
  bytesOut: number;
  interrupted: number;
}

function histogramOf({ labels, byBound, milliseconds }: Tally): object[] {
  let count = 0;
  const buckets = BOUNDS_MILLISECONDS.map((bound, index) => {
    count += byBound[index] ?? 0;
    return {
      metricName: `${DURATION}_bucket`,
      labels: { le: Number.isFinite(bound) ? bound / SECOND : '+Inf', ...labels },
      value: count,
    };
  });
  return [
    ...buckets,
    { metricName: `${DURATION}_sum`, labels, value: milliseconds / SECOND },
    { metricName: `${DURATION}_count`, labels, value: count },
  ];
}

function publish(registry: Registry, tallies: () => Tally[]): void {
  function counter(
    name: string,
    help: string,
    labelNames: string[],
    add: (counter: Counter, tally: Tally) => void,
  ): void {
    const collect = (): void => {
      made.reset();
      for (const tally of tallies()) add(made, tally);
    };
    const made: Counter = new Counter({ name, help, labelNames, collect, registers: [registry] });
  }
  counter('skep_requests_total', 'Requests answered.', ['port', 'action', 'status'], (total, { labels, byStatus }) => {
    for (const [status, count] of byStatus) total.inc({ ...labels, status }, count);
  });
  counter(
    'skep_body_bytes_total',
    'Body bytes moved.',
    ['port', 'direction'],
    (total, { labels: { port }, bytesIn, bytesOut }) => {
      total.inc({ port, direction: 'in' }, bytesIn);
      total.inc({ port, direction: 'out' }, bytesOut);
    },
  );
  counter(
    'skep_requests_interrupted_total',
    'Requests whose connection ended before their answer did.',
    [],
    (total, tally) => total.inc(tally.interrupted),
  );
  const histogram = {
    name: DURATION,
    help: 'From the head of a request to the end of its answer.',
    type: 'histogram',
    aggregator: 'sum',
  };
  const get = async (): Promise<object> => ({ ...histogram, values: tallies().flatMap(histogramOf) });
  registry.registerMetric({ ...histogram, get } as unknown as Metric);
}

/** Labels come from fixed sets, never from a request's text: no tenant's name shows, and series stay few. */
export function measureRequests(registry: Registry, clock: Clock): RequestObserver {
  const ports = {
    scsp: new Map<string, Tally>(),
    s3: new Map<string, Tally>(),
    admin: new Map<string, Tally>(),
    metrics: new Map<string, Tally>(),
  };
  publish(registry, () => Object.values(ports).flatMap((byAction) => [...byAction.values()]));
  return ({ port, action = 'none', status, startedAt, bytesIn, bytesOut, interrupted }) => {
    let tally = ports[port].get(action);
    if (!tally) {
      const byBound = BOUNDS_MILLISECONDS.map(() => 0);
      tally = {
        labels: { port, action },
        byStatus: new Map(),
        byBound,
        milliseconds: 0,
        bytesIn: 0,
        bytesOut: 0,
        interrupted: 0,
      };
      ports[port].set(action, tally);
    }
    const milliseconds = Math.max(0, clock.now() - startedAt);
    const index = BOUNDS_MILLISECONDS.findIndex((bound) => milliseconds <= bound);
    tally.byBound[index] = (tally.byBound[index] ?? 0) + 1;
    tally.byStatus.set(status, (tally.byStatus.get(status) ?? 0) + 1);
    tally.milliseconds += milliseconds;
    tally.bytesIn += bytesIn;
    tally.bytesOut += bytesOut;
    if (interrupted) tally.interrupted++;
  };
}
