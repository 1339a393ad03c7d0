import type { DocumentType } from '../catalog/documents.ts';
import type { Meter } from '../metering/rows.ts';
import { monthOf } from '../metering/tiers.ts';

export const QUOTA_METRICS = ['storage', 'rawstorage', 'bandwidth'] as const;
export type QuotaMetric = (typeof QUOTA_METRICS)[number];

export type Operation = 'read' | 'write' | 'delete';

/** What each state lets through. */
export const QUOTA_STATES = {
  ok: ['read', 'write', 'delete'],
  notify: ['read', 'write', 'delete'],
  nowrite: ['read', 'delete'],
  read: ['read'],
  lock: [],
} as const satisfies Record<string, Operation[]>;
export type QuotaState = keyof typeof QUOTA_STATES;

export interface Quota {
  /** `state` is the one past the limit. */
  limit?: { bytes: number; state: QuotaState };
  /** Until then this is the state, whatever the use. */
  override?: { until: number; state: QuotaState };
}

export type Quotas = Partial<Record<QuotaMetric, Quota>>;

export const QUOTAS: DocumentType<Quotas> = { name: 'quota/limits', compile: (value) => value as Quotas };

export const allows = (state: QuotaState, operation: Operation): boolean =>
  (QUOTA_STATES[state] as readonly Operation[]).includes(operation);

export const overrideAt = ({ override }: Quota, now: number): Quota['override'] =>
  override && override.until > now ? override : undefined;

export function useOf(meter: Meter | undefined, metric: QuotaMetric, now: number): number {
  if (metric === 'bandwidth') return meter?.bandwidth?.month === monthOf(now) ? meter.bandwidth.bytes : 0;
  return meter?.level[metric === 'storage' ? 'bytes' : 'stored'] ?? 0;
}

export const stateOf = (quota: Quota, use: number, now: number): QuotaState =>
  overrideAt(quota, now)?.state ?? (quota.limit && use > quota.limit.bytes ? quota.limit.state : 'ok');
