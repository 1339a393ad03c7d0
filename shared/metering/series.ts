import { HOUR, MINUTE } from '../clock.ts';
import {
  isStorageMetric,
  type Metric,
  type Sample,
  START,
  STORAGE_METRICS,
  type StorageMetric,
  TRAFFIC_METRICS,
  type TrafficMetric,
} from './sample.ts';
import { ceilTo, floorTo, MINUTES_KEPT_MILLISECONDS } from './tiers.ts';

/** A range of time, `[from, to)`, and the length of its groups if it has any. */
export interface Span {
  from: number;
  to: number;
  step?: number;
}

/** A value for each group, or undefined where the group has no data. */
export type Series = (number | undefined)[];

/**
 * Where the groups of a span begin and end. A record belongs to the span in which it starts, so both ends move up to
 * the next record, and spans that adjoin never share one. What has been dropped, or has not begun, is left out.
 */
export function edgesOf({ from, to, step }: Span, now: number, horizon: number): number[] {
  const nextRecord = (time: number): number => ceilTo(time, time < now - MINUTES_KEPT_MILLISECONDS ? HOUR : MINUTE);
  const [first, last] = [Math.max(nextRecord(from), horizon), nextRecord(to)];
  if (first >= last || first > now) return [];
  const edges = [first];
  for (let edge = first; edge < last && edge <= now; edges.push(edge)) {
    edge = step ? Math.min(floorTo(edge, step) + step, last) : last;
  }
  return edges;
}

/** The group that a time is in: -1 before the first edge, and the number of groups from the last edge on. */
function groupOf(edges: number[], time: number): number {
  let [low, high] = [-1, edges.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if ((edges[middle] ?? 0) <= time) low = middle;
    else high = middle;
  }
  return low;
}

function sums(metric: TrafficMetric, samples: Sample[], edges: number[]): Series {
  const series: Series = new Array(edges.length - 1).fill(undefined);
  for (const sample of samples) {
    const group = groupOf(edges, sample[START]);
    const value = sample[TRAFFIC_METRICS[metric]];
    if (group < 0 || group >= series.length || !(value || sample[TRAFFIC_METRICS.opCount])) continue;
    series[group] = (series[group] ?? 0) + value;
  }
  return series;
}

function averages(metric: StorageMetric, samples: Sample[], edges: number[], now: number): Series {
  const { change, moment } = STORAGE_METRICS[metric];
  const groups = edges.slice(1).map((edge, index) => {
    const start = edges[index] ?? 0;
    return { start, end: Math.max(Math.min(edge, now), start + 1), change: 0, area: 0 };
  });
  let level = 0;
  for (const sample of samples) {
    const index = groupOf(edges, sample[START]);
    if (index < 0) level += sample[change];
    const group = index < 0 ? undefined : groups[index];
    if (!group) continue;
    group.change += sample[change];
    group.area += sample[change] * (group.end - sample[START]) - sample[moment];
  }
  return groups.map((group) => {
    const average = level + group.area / (group.end - group.start);
    const hasData = level !== 0 || group.area !== 0 || group.change !== 0;
    level += group.change;
    return hasData ? Math.max(0, Math.round(average)) : undefined;
  });
}

/** Traffic is summed. Storage is averaged over time, up to `now` at the latest. */
export const seriesOf = (metric: Metric, samples: Sample[], edges: number[], now: number): Series =>
  isStorageMetric(metric) ? averages(metric, samples, edges, now) : sums(metric, samples, edges);
