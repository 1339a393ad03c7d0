import { bytes, count } from '../format.ts';
import type { Place } from '../place.ts';
import { at, get } from './http.ts';

export const METRICS = {
  bytesSize: { label: 'Stored', isLevel: true, format: bytes },
  bytesStored: { label: 'On disk', isLevel: true, format: bytes },
  objectsStored: { label: 'Objects', isLevel: true, format: count },
  bytesIn: { label: 'Uploaded', isLevel: false, format: bytes },
  bytesOut: { label: 'Downloaded', isLevel: false, format: bytes },
  opCount: { label: 'Requests', isLevel: false, format: count },
} as const;

export type Metric = keyof typeof METRICS;

export type UsageRow = Partial<Record<Metric, number>> &
  Partial<Record<'cluster' | 'tenant' | 'domain' | 'bucket' | 'formerName' | 'timestamp', string>>;

const STEPS = { hour: 3_600_000, day: 86_400_000 };

export const RANGES = {
  day: { label: '24 hours', groupBy: 'hour', steps: 24 },
  week: { label: '7 days', groupBy: 'hour', steps: 168 },
  month: { label: '30 days', groupBy: 'day', steps: 30 },
  year: { label: '1 year', groupBy: 'day', steps: 365 },
} as const;

export type Range = keyof typeof RANGES;

export interface Span {
  from: string;
  to: string;
  groupBy: keyof typeof STEPS;
  /** The start of each hour or day, in milliseconds. */
  starts: number[];
}

/** Whole UTC hours or days, up to and including the present one. */
export function spanOf(range: Range): Span {
  const { groupBy, steps } = RANGES[range];
  const step = STEPS[groupBy];
  const end = (Math.floor(Date.now() / step) + 1) * step;
  const starts = Array.from({ length: steps }, (_, index) => end - (steps - index) * step);
  return { from: new Date(end - steps * step).toISOString(), to: new Date(end).toISOString(), groupBy, starts };
}

export const usagePath = (place: Place, metric: Metric, ...form: string[]): string =>
  at(place, 'meter', 'usage', metric, ...form);

export const currentUse = async (place: Place, metric: Metric): Promise<number> =>
  (await get<UsageRow[]>(usagePath(place, metric, 'current')))[0]?.[metric] ?? 0;

/** One value for each start of the span. */
export async function historyOf(place: Place, metric: Metric, { starts, ...span }: Span): Promise<number[]> {
  const rows = await get<UsageRow[]>(usagePath(place, metric), span);
  const byTime = new Map(rows.map((row) => [Date.parse(row.timestamp ?? ''), row[metric]]));
  return starts.map((start) => byTime.get(start) ?? 0);
}
