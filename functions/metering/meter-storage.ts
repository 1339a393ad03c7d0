import { Batch } from '../../shared/catalog/batch.ts';
import { addUsage, noUsage } from '../../shared/catalog/changes.ts';
import { levelKey } from '../../shared/catalog/keys/metering.ts';
import type { Usage } from '../../shared/catalog/rows.ts';
import { ROOT } from '../../shared/catalog/scope.ts';
import { type Key, unchanged } from '../../shared/engines/table.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import { meterStorageJob, type UsageDelta } from '../../shared/jobs/metering.ts';

const LEVELS_PER_COMMIT = 90;

/** Adds changes to the level of their bucket, domain and tenant, in the commit that retires them. */
export const meterStorage: Handler<{ deltas: UsageDelta[] }> = async (job, services) => {
  const sums = new Map<string, { key: Key<Usage>; sum: Usage }>();
  const rest: UsageDelta[] = [];
  for (const delta of job.payload.deltas) {
    if (sums.size >= LEVELS_PER_COMMIT) rest.push(delta);
    else {
      for (const [depth, uuid] of delta.path.entries()) {
        const entry = sums.get(uuid) ?? { key: levelKey(delta.path[depth - 1] ?? ROOT, uuid), sum: noUsage() };
        addUsage(entry.sum, delta.usage);
        sums.set(uuid, entry);
      }
    }
  }
  const entries = [...sums.values()];
  const rows = await services.table.getMany(entries.map(({ key }) => key));
  const batch = new Batch(services);
  for (const [index, { key, sum }] of entries.entries())
    batch.put(key, addUsage(sum, rows[index]?.value ?? noUsage()), unchanged(rows[index]));
  if (rest.length > 0) batch.schedule(meterStorageJob, { deltas: rest });
  await job.finish(batch);
};
