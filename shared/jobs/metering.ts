import type { Usage } from '../catalog/rows.ts';
import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

export interface UsageDelta {
  at: number;
  path: string[];
  usage: Usage;
}

export const meterStorageJob = defineJob<{ deltas: UsageDelta[] }>('meter-storage', 'metering');

export const meterChanges: Subscriber = (changes, batch) => {
  const deltas = changes.flatMap(({ at, path, usage }) => (usage ? [{ at, path, usage }] : []));
  if (deltas.length > 0) batch.schedule(meterStorageJob, { deltas });
};
