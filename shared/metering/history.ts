import { groupBy, mapConcurrently } from '../batches.ts';
import { childOfLedger, ledgerKey, ledgerPrefix, ledgersUnder, meterKey } from '../catalog/keys/metering.ts';
import { scan } from '../catalog/scan.ts';
import type { Row, Table } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import type { Ledger, Meter } from './rows.ts';
import { type Sample, START } from './sample.ts';
import { TIERS, type Tier } from './tiers.ts';

const READS_AT_ONCE = 8;
const MAX_REREADS = 10;

/** A ledger to read, and those of its samples that a finer ledger replaces. */
interface Period {
  tier: Tier;
  start: number;
  replaced: Set<number>;
}

type Found = { period: Period; row: Row<Ledger> };

/** The fewest ledgers in which no sample straddles an edge: a sample is opened only if an edge falls inside it. */
function periodsFor(edges: number[]): Period[] {
  let starts = new Set([0]);
  return TIERS.flatMap((tier) => {
    const replaced = new Set(edges.filter((edge) => tier.sampleStart(edge) !== edge).map(tier.sampleStart));
    const periods = [...starts].map((start) => ({ tier, start, replaced }));
    starts = replaced;
    return periods;
  });
}

async function ledgersOfOne(table: Table, parent: string, child: string, periods: Period[]): Promise<Found[]> {
  const rows = await table.getMany(periods.map(({ tier, start }) => ledgerKey(parent, tier.name, start, child)));
  return periods.flatMap((period, index) => (rows[index] ? [{ period, row: rows[index] }] : []));
}

async function ledgersOfAll(table: Table, parent: string, periods: Period[]): Promise<Map<string, Found[]>> {
  const found: Found[] = [];
  await mapConcurrently(periods, READS_AT_ONCE, async (period) => {
    const range = { prefix: ledgerPrefix(period.start) };
    for await (const row of scan(table, ledgersUnder(parent, period.tier.name), range)) found.push({ period, row });
  });
  return groupBy(found, ({ row }) => childOfLedger(row));
}

/**
 * The whole history of some meters under one parent, by child, as samples that each lie between two of the edges,
 * before the first or past the last. Edges are whole minutes.
 */
export async function readHistories(
  table: Table,
  parent: string,
  meters: Row<Meter>[],
  edges: number[],
): Promise<Map<string, Sample[]>> {
  const periods = periodsFor(edges);
  const together = meters.length > 1 ? await ledgersOfAll(table, parent, periods) : undefined;
  const histories = new Map<string, Sample[]>();
  await mapConcurrently(meters, READS_AT_ONCE, async ({ sk: child, value }) => {
    let meter = value;
    let found = together ? (together.get(child) ?? []) : await ledgersOfOne(table, parent, child, periods);
    // A roll-up since the meter was read has put its recent minutes in the ledgers too, so they would count twice.
    for (let round = 0; found.some(({ row }) => row.value.rollUps > meter.rollUps); round++) {
      if (round === MAX_REREADS) throw new SkepError('unavailable', 'Usage is being rolled up. Try again.');
      meter = (await table.get(meterKey(parent, child)))?.value ?? meter;
      found = await ledgersOfOne(table, parent, child, periods);
    }
    const samples = [...meter.recent];
    for (const { period, row } of found) {
      for (const sample of row.value.samples) if (!period.replaced.has(sample[START])) samples.push(sample);
    }
    histories.set(child, samples);
  });
  return histories;
}
