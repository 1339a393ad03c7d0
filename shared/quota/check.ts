import { readDocument } from '../catalog/documents.ts';
import type { Context } from '../catalog/rows.ts';
import { describe, type Scope } from '../catalog/scope.ts';
import { isKind, SkepError } from '../errors.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import { type Gauge, gaugeOf, type Reading, type Size } from './gauge.ts';
import { allows, type Operation, overrideAt, QUOTA_METRICS, QUOTAS, type QuotaMetric, useOf } from './quota.ts';

const SIZE_FIELD = { storage: 'bytes', rawstorage: 'stored', bandwidth: 'bytes' } as const;
/** How often a write looks again while only other writes under way stand between it and the limit. */
const MAX_EXACT_READINGS = 20;
const ADVICE: Record<QuotaMetric, string> = {
  storage: 'Free some space, or have the limit raised.',
  rawstorage: 'Free some space, or have the limit raised.',
  bandwidth: 'It starts again on the 1st at 00:00 UTC.',
};

/** A limit that would stop the operation in hand. */
interface Barrier {
  context: Context;
  metric: QuotaMetric;
  limit: number;
  gauge: Gauge;
}

const hasQuota = ({ documents }: Context): boolean => documents[QUOTAS.name] !== undefined;

const refusal = (context: Context, metric: QuotaMetric, problem: string): SkepError =>
  new SkepError(
    metric === 'bandwidth' ? 'quotaExceeded' : 'storageQuotaExceeded',
    `The ${metric} quota of the ${describe(context)} ${problem}`,
  );

/** Throws at once if an override forbids the operation. */
async function barriersTo(services: Services, scope: Scope, operation: Operation): Promise<Barrier[]> {
  const barriers: Barrier[] = [];
  for (const [depth, context] of scope.chain.entries()) {
    const quotas = hasQuota(context) ? await readDocument(services, context, QUOTAS) : undefined;
    for (const metric of QUOTA_METRICS) {
      const quota = quotas?.[metric];
      if (!quota) continue;
      const override = overrideAt(quota, services.clock.now());
      if (override && !allows(override.state, operation)) {
        throw refusal(
          context,
          metric,
          `is set to "${override.state}" until ${new Date(override.until).toISOString()}.`,
        );
      }
      if (override || !quota.limit || allows(quota.limit.state, operation)) continue;
      barriers.push({
        context,
        metric,
        limit: quota.limit.bytes,
        gauge: gaugeOf(services, scope.path.slice(0, depth)),
      });
    }
  }
  return barriers;
}

/** The writes of this process that a reading may not show yet. */
const unsure = ({ metric, gauge }: Barrier, { includes }: Reading): number =>
  metric === 'bandwidth' ? 0 : gauge.admitted[SIZE_FIELD[metric]] - includes[SIZE_FIELD[metric]];

/**
 * Throws if a barrier is exceeded, or has no room for `size`. A storage quota refuses only on an exact reading. `admit`
 * runs in the same turn as the last look, so two writes cannot both take the same room.
 */
async function pass(services: Services, barriers: Barrier[], size: Size, admit?: () => void): Promise<void> {
  const looks = await Promise.all(
    barriers.map(async (barrier) => ({ barrier, reading: await barrier.gauge.rough(), exactReadings: 0 })),
  );
  const figuresOf = ({ barrier, reading }: (typeof looks)[number]): { use: number; added: number; pending: number } => {
    const added = size[SIZE_FIELD[barrier.metric]];
    const use = useOf(reading.meter, barrier.metric, services.clock.now());
    return { use, added, pending: added > 0 ? unsure(barrier, reading) : 0 };
  };
  const isBlocked = (look: (typeof looks)[number]): boolean => {
    const { use, added, pending } = figuresOf(look);
    return use + pending + added > look.barrier.limit;
  };
  for (let look = looks.find(isBlocked); look; look = looks.find(isBlocked)) {
    const { context, metric, limit, gauge } = look.barrier;
    const { use, added } = figuresOf(look);
    const isCertain = look.exactReadings > 0 && use + added > limit;
    if (isCertain || metric === 'bandwidth' || look.exactReadings === MAX_EXACT_READINGS) {
      const problem = use > limit ? 'is exceeded' : `has no room for ${added} bytes`;
      throw refusal(context, metric, `${problem}: ${use} of ${limit} bytes are used. ${ADVICE[metric]}`);
    }
    look.reading = await gauge.exact();
    look.exactReadings++;
  }
  admit?.();
}

/** Refuses a request that a quota of its bucket, domain or tenant forbids. `bytes` is the declared length of a write. */
export async function checkQuota(
  { services, record }: { services: Services; record: RequestRecord },
  scope: Scope,
  operation: Operation,
  bytes = 0,
): Promise<void> {
  if (!scope.chain.some(hasQuota)) return;
  const added = operation === 'write' ? bytes : 0;
  const began = performance.now();
  try {
    await pass(services, await barriersTo(services, scope, operation), { bytes: added, stored: added });
  } finally {
    const spent = Number(record.tags?.quota ?? 0) + performance.now() - began;
    record.tags = { ...record.tags, quota: String(Math.round(spent)) };
  }
}

/** `checkQuota` for a request that leaves out what it may not have. */
export async function quotaAllows(...question: Parameters<typeof checkQuota>): Promise<boolean> {
  try {
    await checkQuota(...question);
    return true;
  } catch (error) {
    if (isKind(error, 'quotaExceeded', 'storageQuotaExceeded')) return false;
    throw error;
  }
}

/**
 * Runs the commit of a write whose true size is known, if that fits the storage quotas. The room is kept for it
 * meanwhile, so the writes of one process never overshoot together.
 */
export function withinQuota<T>(services: Services, scope: Scope, size: Size, commit: () => Promise<T>): Promise<T> {
  return scope.chain.some(hasQuota) ? commitReserved(services, scope, size, commit) : commit();
}

async function commitReserved<T>(services: Services, scope: Scope, size: Size, commit: () => Promise<T>): Promise<T> {
  // The bytes have moved by now, so a refusal would save no bandwidth.
  const barriers = (await barriersTo(services, scope, 'write')).filter(({ metric }) => metric !== 'bandwidth');
  const addTo = (total: 'admitted' | 'ended'): void => {
    for (const gauge of new Set(barriers.map((barrier) => barrier.gauge))) {
      gauge[total].bytes += size.bytes;
      gauge[total].stored += size.stored;
    }
  };
  await pass(services, barriers, size, () => addTo('admitted'));
  try {
    return await commit();
  } finally {
    addTo('ended');
  }
}
