import { Batch } from '../../shared/catalog/batch.ts';
import { readDocument } from '../../shared/catalog/documents.ts';
import { contextKey } from '../../shared/catalog/keys/contexts.ts';
import type { Context } from '../../shared/catalog/rows.ts';
import { describe } from '../../shared/catalog/scope.ts';
import { type Key, type Row, unchanged } from '../../shared/engines/table.ts';
import { keyText } from '../../shared/engines/table-rules.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import { mergeEntries, meterJob, rollUpJob } from '../../shared/jobs/metering.ts';
import { applySample, metersAlong, newMeter } from '../../shared/metering/meters.ts';
import type { Entry, Meter } from '../../shared/metering/rows.ts';
import type { Sample } from '../../shared/metering/sample.ts';
import { QUOTA_METRICS, QUOTAS, useOf } from '../../shared/quota/quota.ts';
import type { Services } from '../../shared/services.ts';
import { gathering } from '../gathering.ts';

/** With the jobs that are retired and those that follow, this fits one commit. */
const METERS_PER_COMMIT = 45;
/** A meter this far behind its roll-up asks for one, so that its row stays small even if the schedule has stopped. */
const OVERDUE_MINUTES = 120;

/** Keeps the record of which limits are exceeded. Returns a line for the log about each that has been crossed. */
async function noteQuotas(services: Services, meter: Meter, context: Context | undefined): Promise<string[]> {
  const quotas = context && (await readDocument(services, context, QUOTAS));
  if (!context || (!quotas && !meter.exceededAt)) return [];
  const now = services.clock.now();
  const before = meter.exceededAt ?? {};
  const exceeded = QUOTA_METRICS.filter(
    (metric) => useOf(meter, metric, now) > (quotas?.[metric]?.limit?.bytes ?? Infinity),
  );
  meter.exceededAt =
    exceeded.length > 0 ? Object.fromEntries(exceeded.map((metric) => [metric, before[metric] ?? now])) : undefined;
  return QUOTA_METRICS.filter((metric) => exceeded.includes(metric) !== metric in before).map(
    (metric) => `The ${metric} quota of the ${describe(context)} is ${metric in before ? 'no longer ' : ''}exceeded`,
  );
}

/** Adds entries to the meters of their bucket, domain and tenant, in the commit that retires them. */
const applyEntries: Handler<{ entries: Entry[] }> = async (job, services) => {
  const touched = new Map<string, { key: Key<Meter>; samples: Sample[] }>();
  const rest: Entry[] = [];
  for (const entry of job.payload.entries) {
    const keys = metersAlong(entry.path);
    if (touched.size + keys.filter((key) => !touched.has(keyText(key))).length > METERS_PER_COMMIT) rest.push(entry);
    else {
      for (const key of keys) {
        const target = touched.get(keyText(key)) ?? { key, samples: [] };
        target.samples.push(entry.sample);
        touched.set(keyText(key), target);
      }
    }
  }
  const targets = [...touched.values()];
  const rows = await services.table.getMany<unknown>(targets.flatMap(({ key }) => [key, contextKey(key.sk)]));
  const batch = new Batch(services);
  const crossings: string[] = [];
  let overdue = false;
  for (const [index, { key, samples }] of targets.entries()) {
    const [row, context] = rows.slice(2 * index, 2 * index + 2) as [Row<Meter>?, Row<Context>?];
    const meter = row?.value ?? newMeter();
    const behind = Math.floor(meter.recent.length / OVERDUE_MINUTES);
    for (const sample of samples) applySample(meter, sample);
    overdue ||= Math.floor(meter.recent.length / OVERDUE_MINUTES) > behind;
    crossings.push(...(await noteQuotas(services, meter, context?.value)));
    batch.put(key, meter, unchanged(row));
  }
  if (overdue) batch.schedule(rollUpJob, { path: [] });
  if (rest.length > 0) batch.schedule(meterJob, { entries: rest });
  await job.finish(batch);
  for (const crossing of crossings) services.log.warn(crossing);
};

/** Metering jobs change the same few rows, so one run takes all that are waiting beside it. */
export const applyToMeters = gathering(applyEntries, (payloads) => ({
  entries: mergeEntries(payloads.flatMap(({ entries }) => entries)),
}));
