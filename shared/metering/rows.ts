import type { Usage } from '../catalog/rows.ts';
import type { QuotaMetric } from '../quota/quota.ts';
import type { Sample } from './sample.ts';

/** The one row of a context that traffic and writes change. */
export interface Meter {
  /** What it holds now. */
  level: Usage;
  /** Minutes that have not been rolled up. */
  recent: Sample[];
  /** How many roll-ups it has had. */
  rollUps: number;
  /** Bytes in and out in the latest month that had any. */
  bandwidth?: { month: number; bytes: number };
  /** Since when each of its quotas has been exceeded. */
  exceededAt?: Partial<Record<QuotaMetric, number>>;
}

/** One period of a context's history, as samples of the next finer period. */
export interface Ledger {
  samples: Sample[];
  /** The meter's `rollUps` when this was last added to. It lets a reader notice a roll-up between its two reads. */
  rollUps: number;
}

/** What happened in one minute at one place. `path` is the UUIDs of the tenant, domain and bucket. */
export interface Entry {
  path: string[];
  sample: Sample;
}
