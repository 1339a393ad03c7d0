import type { Usage } from '../catalog/rows.ts';
import { minuteOf } from './tiers.ts';

/**
 * What happened in the period that begins at `start`. Storage is kept as changes, not as levels: changes add up in any
 * order, so one that arrives late still lands at its own time, and an idle context costs nothing. A moment is the sum
 * of each change times the milliseconds from `start` to it, which is all that an exact time-weighted average needs.
 */
export type Sample = [
  start: number,
  bytesIn: number,
  bytesOut: number,
  opCount: number,
  bytes: number,
  stored: number,
  objects: number,
  bytesMoment: number,
  storedMoment: number,
  objectsMoment: number,
];

export const START = 0;

export const TRAFFIC_METRICS = { bytesIn: 1, bytesOut: 2, opCount: 3 } as const;
export const STORAGE_METRICS = {
  bytesSize: { level: 'bytes', change: 4, moment: 7 },
  bytesStored: { level: 'stored', change: 5, moment: 8 },
  objectsStored: { level: 'objects', change: 6, moment: 9 },
} as const;

export type TrafficMetric = keyof typeof TRAFFIC_METRICS;
export type StorageMetric = keyof typeof STORAGE_METRICS;
export type Metric = TrafficMetric | StorageMetric;

export const METRICS = [...Object.keys(TRAFFIC_METRICS), ...Object.keys(STORAGE_METRICS)] as Metric[];
export const isStorageMetric = (metric: Metric): metric is StorageMetric => Object.hasOwn(STORAGE_METRICS, metric);

const TRAFFIC_FIELDS = Object.values(TRAFFIC_METRICS);
const STORAGE_FIELDS = Object.values(STORAGE_METRICS);

export const emptySample = (start: number): Sample => [start, 0, 0, 0, 0, 0, 0, 0, 0, 0];

/** A change of what is stored, as a sample of its minute. */
export function sampleOfChange(at: number, usage: Usage): Sample {
  const sample = emptySample(minuteOf(at));
  for (const { level, change, moment } of STORAGE_FIELDS) {
    sample[change] = usage[level];
    sample[moment] = usage[level] * (at - sample[START]);
  }
  return sample;
}

export const changeOf = ([, , , , bytes, stored, objects]: Sample): Usage => ({ bytes, stored, objects });
export const bandwidthOf = ([, bytesIn, bytesOut]: Sample): number => bytesIn + bytesOut;
export const isEmptySample = (sample: Sample): boolean => sample.every((figure, index) => index === START || !figure);

/** Adds a sample to that of a period which contains it. */
export function addSample(total: Sample, part: Sample): Sample {
  for (const field of TRAFFIC_FIELDS) total[field] += part[field];
  for (const { change, moment } of STORAGE_FIELDS) {
    total[change] += part[change];
    total[moment] += part[moment] + part[change] * (part[START] - total[START]);
  }
  return total;
}

/** Adds a sample to the one in a list that begins at `start`, which is made if there is none. */
export function addToList(samples: Sample[], start: number, part: Sample): void {
  const total = samples.findLast((sample) => sample[START] === start);
  if (total) addSample(total, part);
  else samples.push(addSample(emptySample(start), part));
}
