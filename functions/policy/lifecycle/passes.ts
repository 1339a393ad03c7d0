import { Batch } from '../../../shared/catalog/batch.ts';
import { readDocument } from '../../../shared/catalog/documents.ts';
import { contextKey } from '../../../shared/catalog/keys/contexts.ts';
import { lifecycleBuckets } from '../../../shared/catalog/keys/lifecycle.ts';
import { firstRows } from '../../../shared/catalog/scan.ts';
import { isLive, type Scope, scopeOf } from '../../../shared/catalog/scope.ts';
import { keyIn, unchanged } from '../../../shared/engines/table.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import {
  expireUploadsJob,
  expireVersionsJob,
  type LifecyclePage,
  noticeLifecycleJob,
  startLifecycleJob,
} from '../../../shared/jobs/lifecycle.ts';
import { LIFECYCLE, type LifecycleRule } from '../../../shared/s3/lifecycle.ts';
import type { Services } from '../../../shared/services.ts';

/** Each takes up to three rows of a commit. */
const BUCKETS_PER_JOB = 25;

/** Keeps a bucket's row in step with its rules. Starts a pass if they are new, or `always`. */
async function stagePass(batch: Batch, bucket: string, always: boolean): Promise<void> {
  const { table } = batch.services;
  const key = keyIn(lifecycleBuckets, bucket);
  const row = await table.get(key);
  const stamp = (await table.get(contextKey(bucket)))?.value.documents[LIFECYCLE.name];
  if (stamp === undefined) {
    if (row) batch.remove(key, row.version);
    return;
  }
  if (row?.value !== stamp) batch.put(key, stamp, unchanged(row));
  else if (!always) return;
  batch.schedule(expireVersionsJob, { bucket, stamp }).schedule(expireUploadsJob, { bucket, stamp });
}

export const noticeLifecycle: Handler<{ buckets: string[] }> = async (job, services) => {
  const { buckets } = job.payload;
  const batch = new Batch(services);
  for (const bucket of buckets.slice(0, BUCKETS_PER_JOB)) await stagePass(batch, bucket, false);
  if (buckets.length > BUCKETS_PER_JOB) batch.schedule(noticeLifecycleJob, { buckets: buckets.slice(BUCKETS_PER_JOB) });
  await job.finish(batch);
};

export const startLifecycle: Handler<{ after?: string }> = async (job, services) => {
  const rows = await firstRows(services.table, lifecycleBuckets, BUCKETS_PER_JOB, job.payload);
  const batch = new Batch(services);
  for (const { sk } of rows) await stagePass(batch, sk, true);
  if (rows.length === BUCKETS_PER_JOB) batch.schedule(startLifecycleJob, { after: rows.at(-1)?.sk });
  await job.finish(batch);
};

export interface Pass {
  scope: Scope;
  rules: LifecycleRule[];
  /** No name outside this can be affected. */
  prefix: string;
}

function sharedPrefix(a: string, b: string): string {
  const [ours, theirs] = [[...a], [...b]];
  const differs = ours.findIndex((character, at) => character !== theirs[at]);
  return differs < 0 ? a : ours.slice(0, differs).join('');
}

/** The rules of a pass that are of one kind. Nothing if there are none, they have changed, or the bucket is deleted. */
export async function openPass(
  services: Services,
  { bucket, stamp }: LifecyclePage<unknown>,
  ofKind: (rule: LifecycleRule) => unknown,
): Promise<Pass | undefined> {
  let scope = await scopeOf(services, bucket);
  if (scope?.context.documents[LIFECYCLE.name] !== stamp) {
    // The lease may be older than the rules.
    services.leases.forget();
    scope = await scopeOf(services, bucket);
  }
  if (!scope || !isLive(scope) || scope.context.documents[LIFECYCLE.name] !== stamp) return undefined;
  const rules = (await readDocument(services, scope.context, LIFECYCLE))?.filter(
    (rule) => rule.enabled && ofKind(rule),
  );
  if (!rules?.length) return undefined;
  return { scope, rules, prefix: rules.map(({ filter }) => filter.prefix ?? '').reduce(sharedPrefix) };
}
