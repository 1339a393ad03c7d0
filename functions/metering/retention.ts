import { Batch, retryOnConflict } from '../../shared/catalog/batch.ts';
import { isNoUsage } from '../../shared/catalog/changes.ts';
import {
  horizonKey,
  ledgerKey,
  ledgerPrefix,
  ledgersUnder,
  metersUnder,
  trafficReceipts,
} from '../../shared/catalog/keys/metering.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { ROOT } from '../../shared/catalog/scope.ts';
import { DAY, HOUR } from '../../shared/clock.ts';
import { type Row, unchanged } from '../../shared/engines/table.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import { dropHistoryJob, type MeterWalk } from '../../shared/jobs/metering.ts';
import type { Ledger, Meter } from '../../shared/metering/rows.ts';
import { addSample, changeOf, emptySample, START, sampleOfChange } from '../../shared/metering/sample.ts';
import { dayOf, floorTo, MINUTES_KEPT_MILLISECONDS, monthOf, type TierName } from '../../shared/metering/tiers.ts';
import type { Services } from '../../shared/services.ts';
import { METERING_SETTINGS } from '../../shared/settings/metering.ts';
import { readSetting } from '../../shared/settings/store.ts';
import { nextInWalk } from './walk.ts';

const LEDGERS_PER_COMMIT = 95;
const METERS_PER_PAGE = 45;

/** Stages the removal of a page of ledgers that no query reads any more. */
async function dropLedgers(batch: Batch, parent: string, horizon: number): Promise<void> {
  const { table, clock } = batch.services;
  const firstKept: [TierName, number][] = [
    // An hour to spare, for a query under way or a process whose clock is behind.
    ['hour', Math.max(horizon, floorTo(clock.now() - MINUTES_KEPT_MILLISECONDS - HOUR, HOUR))],
    ['day', horizon],
    ['month', monthOf(horizon)],
  ];
  for (const [tier, start] of firstKept) {
    const range = { before: ledgerPrefix(start) };
    const rows = await firstRows(table, ledgersUnder(parent, tier), LEDGERS_PER_COMMIT - batch.size, range);
    for (const row of rows) batch.remove(row);
  }
}

/** Replaces the months before the horizon by the level that they ended at. A meter with nothing else left goes. */
function foldMonths(batch: Batch, meter: Row<Meter>, life: Row<Ledger>, horizon: number): void {
  const { samples } = life.value;
  const kept = samples.filter((sample) => sample[START] >= monthOf(horizon));
  const dropped = samples.filter((sample) => !kept.includes(sample));
  if (kept.length === 0 && meter.value.recent.length === 0 && isNoUsage(meter.value.level)) {
    batch.remove(meter, meter.version).remove(life, life.version);
  } else if (dropped.some((sample) => sample[START] > 0)) {
    const opening = sampleOfChange(0, changeOf(dropped.reduce(addSample, emptySample(0))));
    batch.put(life, { ...life.value, samples: [opening, ...kept] }, life.version);
  }
}

/** Drops the old history of a page of meters. */
export const dropHistory: Handler<MeterWalk & { horizon: number }> = async (job, services) => {
  const { path, after, horizon } = job.payload;
  const parent = path.at(-1) ?? ROOT;
  const batch = new Batch(services);
  if (after === undefined) await dropLedgers(batch, parent, horizon);
  if (batch.size > 0) return job.finish(batch.schedule(dropHistoryJob, job.payload));
  const meters = await firstRows(services.table, metersUnder(parent), METERS_PER_PAGE, { after });
  const lives = await services.table.getMany(meters.map(({ sk }) => ledgerKey(parent, 'life', 0, sk)));
  for (const [index, meter] of meters.entries()) {
    const life = lives[index];
    if (life) foldMonths(batch, meter, life, horizon);
  }
  const children = meters.map(({ sk }) => sk);
  const next = nextInWalk(
    job.payload,
    children,
    meters.length === METERS_PER_PAGE ? { after: children.at(-1) } : undefined,
  );
  if (next) batch.schedule(dropHistoryJob, { ...next, horizon });
  await job.finish(batch);
};

/** Moves the horizon, which hides older history from queries at once, and starts the walk that removes it. */
export async function startRetention(services: Services): Promise<string> {
  const { table, clock } = services;
  const wanted = dayOf(clock.now() - (await readSetting(services, METERING_SETTINGS.retentionDays)) * DAY);
  return retryOnConflict(async () => {
    const row = await table.get(horizonKey);
    // What has been dropped stays hidden, but a horizon that a wrong clock set must not hide the future.
    const horizon = Math.max(wanted, Math.min(row?.value ?? 0, dayOf(clock.now())));
    const batch = new Batch(services).put(horizonKey, horizon, unchanged(row));
    const receipts = await firstRows(table, trafficReceipts, 1000);
    const abandoned = receipts.filter(({ value }) => value.at < clock.now() - 7 * DAY);
    for (const receipt of abandoned.slice(0, LEDGERS_PER_COMMIT)) batch.remove(receipt, receipt.version);
    await batch.schedule(dropHistoryJob, { path: [], horizon }).commit();
    return `Started to drop usage history from before ${new Date(horizon).toISOString().slice(0, 10)}.`;
  });
}
