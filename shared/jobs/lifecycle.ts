import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

/** Where a pass stands in the versions of one name. */
export interface NameProgress {
  name: string;
  newestId: string;
  /** Whether the newest is a delete marker that may go once it hides nothing. */
  markerDue: boolean;
  /** The version that was looked at last. */
  lastId: string;
  /** How many noncurrent versions have been looked at, and how many of them stay. */
  newer: number;
  kept: number;
}

/** One page of a pass over a bucket, under the rules that have this stamp. */
export interface LifecyclePage<Cursor> {
  bucket: string;
  stamp: string;
  after?: Cursor;
}

export const noticeLifecycleJob = defineJob<{ buckets: string[] }>('notice-lifecycle', 'policy');
export const startLifecycleJob = defineJob<{ after?: string }>('start-lifecycle', 'policy');
export const expireVersionsJob = defineJob<LifecyclePage<NameProgress>>('lifecycle-versions', 'policy');
export const expireUploadsJob = defineJob<LifecyclePage<{ name: string; id: string }>>('lifecycle-uploads', 'policy');

/** Rules can arrive by S3 or by a feed, so any change of a bucket is looked at. */
export const noticeLifecycle: Subscriber = (changes, batch) => {
  const buckets = new Set(changes.flatMap(({ kind, path }) => (kind === 'context' ? path.slice(2, 3) : [])));
  if (buckets.size > 0) batch.schedule(noticeLifecycleJob, { buckets: [...buckets] });
};
