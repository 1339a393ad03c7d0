import type { Change } from '../catalog/changes.ts';
import type { Entry } from '../metering/rows.ts';
import { addSample, START, sampleOfChange } from '../metering/sample.ts';
import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

/** A place in a walk over all meters: those under the context at `path`, past the child `after`. */
export interface MeterWalk {
  path: string[];
  after?: string;
  /** The places that come after this one. */
  later?: MeterWalk[];
}

export const meterJob = defineJob<{ entries: Entry[] }>('meter', 'metering');
export const rollUpJob = defineJob<MeterWalk>('roll-up-meters', 'metering');
export const dropHistoryJob = defineJob<MeterWalk & { horizon: number }>('drop-usage-history', 'metering');

/** One entry for each place and minute. */
export function mergeEntries(entries: Iterable<Entry>): Entry[] {
  const merged = new Map<string, Entry>();
  for (const { path, sample } of entries) {
    const place = `${path.at(-1)}/${sample[START]}`;
    const known = merged.get(place);
    if (known) addSample(known.sample, sample);
    else merged.set(place, { path, sample: [...sample] });
  }
  return [...merged.values()];
}

export const entriesOfChanges = (changes: Change[]): Entry[] =>
  mergeEntries(changes.flatMap(({ at, path, usage }) => (usage ? [{ path, sample: sampleOfChange(at, usage) }] : [])));

export const meterChanges: Subscriber = (changes, batch) => {
  const entries = entriesOfChanges(changes);
  if (entries.length > 0) batch.schedule(meterJob, { entries });
};
