import { addUsage, noUsage } from '../catalog/changes.ts';
import { meterKey, OWN } from '../catalog/keys/metering.ts';
import { allDueJobs } from '../catalog/keys/work.ts';
import { firstRows } from '../catalog/scan.ts';
import { ROOT } from '../catalog/scope.ts';
import type { Key, Table } from '../engines/table.ts';
import type { JobRow } from '../jobs/job.ts';
import { meterJob } from '../jobs/metering.ts';
import type { Entry, Meter } from './rows.ts';
import { addToList, bandwidthOf, changeOf, isEmptySample, type Sample, START } from './sample.ts';
import { monthOf } from './tiers.ts';

export const BUCKET_DEPTH = 3;

export const newMeter = (): Meter => ({ level: noUsage(), recent: [], rollUps: 0 });

/** The meter of the context at the end of a path. The root has none: it is the sum of the tenants. */
export const meterAt = (path: readonly string[]): Key<Meter> => meterKey(path.at(-2) ?? ROOT, path.at(-1) ?? OWN);

/** Every meter that something at a path counts in. */
export function metersAlong(path: readonly string[]): Key<Meter>[] {
  const full = path.length < BUCKET_DEPTH ? [...path, OWN] : path;
  return full.map((_, index) => meterAt(full.slice(0, index + 1)));
}

export function applySample(meter: Meter, sample: Sample): void {
  if (isEmptySample(sample)) return;
  addUsage(meter.level, changeOf(sample));
  addToList(meter.recent, sample[START], sample);
  const [month, bytes] = [monthOf(sample[START]), bandwidthOf(sample)];
  if (meter.bandwidth?.month === month) meter.bandwidth.bytes += bytes;
  else if (bytes > 0 && month > (meter.bandwidth?.month ?? -1)) meter.bandwidth = { month, bytes };
}

export const entriesOf = ({ type, payload }: JobRow): Entry[] =>
  type === meterJob.type ? (payload as { entries: Entry[] }).entries : [];

/** What has been handed to metering and is not in the meters yet, out of the first jobs of each shard. */
export async function queuedEntries(table: Table, jobsPerShard: number): Promise<Entry[]> {
  const shards = allDueJobs(meterJob.queue).map((shard) => firstRows(table, shard, jobsPerShard));
  return (await Promise.all(shards)).flat().flatMap(({ value }) => entriesOf(value));
}
