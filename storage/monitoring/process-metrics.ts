import { readdirSync } from 'node:fs';
import { performance } from 'node:perf_hooks';
import { Counter, Gauge, type Registry } from 'prom-client';

function openFiles(): number {
  try {
    return readdirSync('/proc/self/fd').length;
  } catch {
    return Number.NaN;
  }
}

const GAUGES: [name: string, help: string, read: () => number][] = [
  [
    'process_resident_memory_bytes',
    "Resident memory. It counts the catalog's mapped pages, which the system can drop.",
    () => process.memoryUsage.rss(),
  ],
  ['process_open_fds', 'Open files and sockets.', openFiles],
  ['skep_heap_bytes', 'The JavaScript heap, as reserved.', () => process.memoryUsage().heapTotal],
  [
    'skep_heap_used_bytes',
    'The part of the heap in use, with garbage not yet collected.',
    () => process.memoryUsage().heapUsed,
  ],
  ['skep_buffer_bytes', 'Buffers and other memory held outside the heap.', () => process.memoryUsage().external],
];

const COUNTERS: typeof GAUGES = [
  [
    'process_cpu_seconds_total',
    'CPU time, on all threads.',
    () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6,
  ],
  [
    'skep_event_loop_busy_seconds_total',
    'Time that the main thread was not waiting.',
    () => performance.eventLoopUtilization().active / 1000,
  ],
];

export function measureProcess(registry: Registry): void {
  const registers = [registry];
  for (const [name, help, read] of GAUGES) {
    const gauge: Gauge = new Gauge({ name, help, registers, collect: () => gauge.set(read()) });
  }
  for (const [name, help, read] of COUNTERS) {
    const collect = (): void => {
      counter.reset();
      counter.inc(read());
    };
    const counter: Counter = new Counter({ name, help, registers, collect });
  }
}
