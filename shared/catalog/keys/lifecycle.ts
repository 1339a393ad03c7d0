import type { Partition } from '../../engines/table.ts';

/** The buckets that have lifecycle rules, by UUID. Each row holds the stamp of the rules that were last seen. */
export const lifecycleBuckets: Partition<string> = { pk: 'lifecycle' };
