import { Batch } from '../../shared/catalog/batch.ts';
import { ledgerKey, metersUnder } from '../../shared/catalog/keys/metering.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { ROOT } from '../../shared/catalog/scope.ts';
import { HOUR } from '../../shared/clock.ts';
import { type Key, type Row, unchanged } from '../../shared/engines/table.ts';
import { keyText } from '../../shared/engines/table-rules.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import { type MeterWalk, rollUpJob } from '../../shared/jobs/metering.ts';
import type { Ledger, Meter } from '../../shared/metering/rows.ts';
import { addToList, type Sample, START } from '../../shared/metering/sample.ts';
import { floorTo, TIERS, type Tier } from '../../shared/metering/tiers.ts';
import { nextInWalk } from './walk.ts';

const METERS_PER_PAGE = 200;
/** Each hour touches at most three ledgers besides the one for life. */
const HOURS_PER_METER = 30;
const ROWS_PER_COMMIT = 97;

/** What one ledger is to gain. */
interface Addition {
  key: Key<Ledger>;
  tier: Tier;
  samples: Sample[];
  rollUps: number;
}

/** Takes a meter's recent minutes out of it, as many as one commit is sure to hold. */
function takeRecent(parent: string, { sk: child, value: meter }: Row<Meter>): Addition[] {
  const hourOf = (sample: Sample): number => floorTo(sample[START], HOUR);
  const hours = [...new Set(meter.recent.map(hourOf))].slice(0, HOURS_PER_METER);
  const additions = new Map<string, Addition>();
  meter.rollUps++;
  for (const sample of meter.recent.filter((recent) => hours.includes(hourOf(recent)))) {
    for (const tier of TIERS) {
      const key = ledgerKey(parent, tier.name, tier.ledgerStart(sample[START]), child);
      const addition = additions.get(keyText(key)) ?? { key, tier, samples: [], rollUps: meter.rollUps };
      addition.samples.push(sample);
      additions.set(keyText(key), addition);
    }
  }
  meter.recent = meter.recent.filter((recent) => !hours.includes(hourOf(recent)));
  return [...additions.values()];
}

/** Moves recent minutes from a page of meters into their ledgers. Below an idle context there is nothing to move. */
export const rollUp: Handler<MeterWalk> = async (job, services) => {
  const { path } = job.payload;
  const parent = path.at(-1) ?? ROOT;
  let { after } = job.payload;
  const page = await firstRows(services.table, metersUnder(parent), METERS_PER_PAGE, { after });
  const batch = new Batch(services);
  const additions: Addition[] = [];
  const active: string[] = [];
  for (const row of page) {
    if (row.value.recent.length > 0) {
      const taken = takeRecent(parent, row);
      if (batch.size + additions.length + taken.length >= ROWS_PER_COMMIT) break;
      additions.push(...taken);
      batch.put(row, row.value, row.version);
      if (row.value.recent.length > 0) break;
      active.push(row.sk);
    }
    after = row.sk;
  }
  const ledgers = await services.table.getMany(additions.map(({ key }) => key));
  for (const [index, { key, tier, samples, rollUps }] of additions.entries()) {
    const kept = ledgers[index]?.value.samples ?? [];
    for (const sample of samples) addToList(kept, tier.sampleStart(sample[START]), sample);
    batch.put(key, { samples: kept, rollUps }, unchanged(ledgers[index]));
  }
  const hasMore = page.length === METERS_PER_PAGE || (page.length > 0 && after !== page.at(-1)?.sk);
  const next = nextInWalk(job.payload, active, hasMore ? { after } : undefined);
  if (next) batch.schedule(rollUpJob, next);
  await job.finish(batch);
};
