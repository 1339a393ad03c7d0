import { Counter, Histogram, type Registry } from 'prom-client';
import { type Clock, SECOND } from '../../shared/clock.ts';
import type { RequestObserver } from '../../shared/request-record.ts';

const BOUNDS_SECONDS = [0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];

interface Series {
  byStatus: Map<number, Counter.Internal>;
  duration: Histogram.Internal<string>;
  bytesIn: Counter.Internal;
  bytesOut: Counter.Internal;
}

/** Labels come from fixed sets, never from a request's text: no tenant's name shows, and series stay few. */
export function measureRequests(registry: Registry, clock: Clock): RequestObserver {
  const registers = [registry];
  const requests = new Counter({
    name: 'skep_requests_total',
    help: 'Requests answered.',
    labelNames: ['port', 'action', 'status'],
    registers,
  });
  const durations = new Histogram({
    name: 'skep_request_duration_seconds',
    help: 'From the head of a request to the end of its answer.',
    labelNames: ['port', 'action'],
    buckets: BOUNDS_SECONDS,
    registers,
  });
  const bytes = new Counter({
    name: 'skep_body_bytes_total',
    help: 'Body bytes moved.',
    labelNames: ['port', 'direction'],
    registers,
  });
  const interrupted = new Counter({
    name: 'skep_requests_interrupted_total',
    help: 'Requests whose connection ended before their answer did.',
    registers,
  });
  const known = new Map<string, Series>();

  return (record) => {
    const { port, action = 'none', status } = record;
    const series = known.get(port + action) ?? {
      byStatus: new Map(),
      duration: durations.labels(port, action),
      bytesIn: bytes.labels(port, 'in'),
      bytesOut: bytes.labels(port, 'out'),
    };
    if (!series.byStatus.has(status)) {
      known.set(port + action, series);
      series.byStatus.set(status, requests.labels(port, action, `${status}`));
    }
    series.byStatus.get(status)?.inc();
    series.duration.observe((clock.now() - record.startedAt) / SECOND);
    if (record.bytesIn > 0) series.bytesIn.inc(record.bytesIn);
    if (record.bytesOut > 0) series.bytesOut.inc(record.bytesOut);
    if (record.interrupted) interrupted.inc();
  };
}
