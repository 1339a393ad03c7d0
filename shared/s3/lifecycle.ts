import type { DocumentType } from '../catalog/documents.ts';
import type { Version } from '../catalog/rows.ts';
import { DAY } from '../clock.ts';
import { timeOf } from '../ids.ts';
import type { Tag } from './fields.ts';

/** Every part that is given must hold. */
export interface LifecycleFilter {
  prefix?: string;
  tags?: Tag[];
  largerThan?: number;
  smallerThan?: number;
}

export interface LifecycleRule {
  id: string;
  enabled: boolean;
  filter: LifecycleFilter;
  /** Its prefix was written without a Filter, and is given back that way. */
  bare?: boolean;
  /** One of: days after the write, a time, or only delete markers that hide nothing. */
  expiration?: { days?: number; date?: number; markers?: boolean };
  /** Days after the next version was written. The newest `keep` stay. */
  noncurrent?: { days: number; keep?: number };
  abortDays?: number;
}

export const LIFECYCLE: DocumentType<LifecycleRule[]> = {
  name: 's3/lifecycle',
  compile: (value) => value as LifecycleRule[],
};

export interface Due {
  at: number;
  ruleId: string;
}

type Subject = Pick<Version, 'size' | 's3'>;

/** As on Amazon, a span of days runs on to the next midnight, UTC. */
const daysAfter = (time: number, days: number | undefined): number | undefined =>
  days === undefined ? undefined : Math.ceil(time / DAY + days) * DAY;

function covers({ enabled, filter }: LifecycleRule, name: string, { size, s3 }: Subject): boolean {
  const { prefix = '', tags = [], largerThan = -1, smallerThan = Number.POSITIVE_INFINITY } = filter;
  const hasTag = ([key, value]: Tag): boolean => s3?.tags?.some((tag) => tag[0] === key && tag[1] === value) ?? false;
  return enabled && name.startsWith(prefix) && size > largerThan && size < smallerThan && tags.every(hasTag);
}

function earliest(
  rules: LifecycleRule[],
  name: string,
  subject: Subject,
  timeBy: (rule: LifecycleRule) => number | undefined,
): Due | undefined {
  let first: Due | undefined;
  for (const rule of rules) {
    const at = covers(rule, name, subject) ? timeBy(rule) : undefined;
    if (at !== undefined && (!first || at < first.at)) first = { at, ruleId: rule.id };
  }
  return first;
}

/** When the newest version of a name expires. For a delete marker: when it may go, once it hides nothing. */
export const newestExpiry = (rules: LifecycleRule[], name: string, version: Version): Due | undefined =>
  earliest(rules, name, version, ({ expiration }) =>
    version.marker && expiration?.markers ? 0 : (expiration?.date ?? daysAfter(timeOf(version.id), expiration?.days)),
  );

/** When an older version expires. It has been noncurrent `since`, and `newer` noncurrent versions come after it. */
export const noncurrentExpiry = (
  rules: LifecycleRule[],
  name: string,
  version: Version,
  { since, newer }: { since: number; newer: number },
): Due | undefined =>
  earliest(rules, name, version, ({ noncurrent }) =>
    newer >= (noncurrent?.keep ?? 0) ? daysAfter(since, noncurrent?.days) : undefined,
  );

export const uploadExpiry = (rules: LifecycleRule[], name: string, startedAt: number): Due | undefined =>
  earliest(rules, name, { size: 0 }, ({ abortDays }) => daysAfter(startedAt, abortDays));
