import { DAY, HOUR, MINUTE } from '../clock.ts';

export const floorTo = (time: number, unit: number): number => Math.floor(time / unit) * unit;
export const ceilTo = (time: number, unit: number): number => Math.ceil(time / unit) * unit;

export const minuteOf = (time: number): number => floorTo(time, MINUTE);
const hourOf = (time: number): number => floorTo(time, HOUR);
export const dayOf = (time: number): number => floorTo(time, DAY);
export const monthOf = (time: number): number => new Date(dayOf(time)).setUTCDate(1);

/** For how long history is kept by the minute. */
export const MINUTES_KEPT_MILLISECONDS = 48 * HOUR;

export type TierName = 'life' | 'month' | 'day' | 'hour';

/** A size of ledger. Each function gives the start of the period, in UTC, that holds a time. */
export interface Tier {
  name: TierName;
  ledgerStart(time: number): number;
  sampleStart(time: number): number;
}

/** Coarsest first. Every sample is in all four, and one sample of a tier is one whole ledger of the next. */
export const TIERS: Tier[] = [
  { name: 'life', ledgerStart: () => 0, sampleStart: monthOf },
  { name: 'month', ledgerStart: monthOf, sampleStart: dayOf },
  { name: 'day', ledgerStart: dayOf, sampleStart: hourOf },
  { name: 'hour', ledgerStart: hourOf, sampleStart: minuteOf },
];
