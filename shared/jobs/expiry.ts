import { groupBy } from '../batches.ts';
import { changedContexts, subjectOf } from '../catalog/changes.ts';
import { LEASE_MARGIN_MILLISECONDS } from '../catalog/leases.ts';
import { DAY, HOUR } from '../clock.ts';
import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

export const TOMBSTONE_MILLISECONDS = 14 * DAY;
export const ANNOTATION_CHECK_MILLISECONDS = DAY;

export interface ObjectAddress {
  container: string;
  name: string;
}

export type VersionAddress = ObjectAddress & { id: string };
export type UploadAddress = ObjectAddress & { uploadId: string };

/** Where a walk over one context's old versions stands. */
export interface Pruning {
  uuid: string;
  /** Its children come first, then its own names. */
  stage: 'children' | 'names';
  after?: string;
  /** Whether a held version was passed over, so that another walk is due. */
  held?: boolean;
  /** Of the context, on a walk that comes back for held versions. A change since then has begun its own. */
  stamp?: string;
}

/** Removes the rows of a completed or aborted upload. */
export const clearUploadJob = defineJob<UploadAddress>('clear-upload', 'reclaim');
/** Aborts an upload that has had no part for too long. */
export const abandonUploadJob = defineJob<UploadAddress>('abandon-upload', 'policy');
/** Removes a version whose `delete` lifepoint has begun. */
export const expireVersionJob = defineJob<VersionAddress>('expire-version', 'policy');
export const checkAnnotationJob = defineJob<VersionAddress>('check-annotation', 'policy');
export const expireTombstonesJob = defineJob<{ names: ObjectAddress[] }>('expire-tombstones', 'policy');
/** Finds out which of some changed contexts are to lose their old versions. */
export const reviewVersioningJob = defineJob<{ uuids: string[] }>('review-versioning', 'policy');
export const pruneVersionsJob = defineJob<Pruning>('prune-versions', 'policy');

export const bookTombstones: Subscriber = (changes, batch) => {
  const buried = changes.filter((change) => change.kind === 'object').filter(({ tombstone }) => tombstone);
  // A tombstone's age counts from its stamp. Those from the future get a job apart, so that they hold no other up.
  for (const group of groupBy(buried, ({ at, stampedAt = at }) => stampedAt - at > HOUR).values()) {
    const names = group.map((change) => ({ container: subjectOf(change), name: change.name }));
    const latest = Math.max(...group.map(({ at, stampedAt = at }) => stampedAt));
    batch.schedule(expireTombstonesJob, { names }, latest + TOMBSTONE_MILLISECONDS);
  }
};

export const reviewVersioning: Subscriber = (changes, batch) => {
  const uuids = changedContexts(changes);
  const { clock, alone } = batch.services;
  // By then no other process still writes under the versioning policy of before.
  const dueAt = clock.now() + (alone ? 0 : LEASE_MARGIN_MILLISECONDS);
  if (uuids.length > 0) batch.schedule(reviewVersioningJob, { uuids }, dueAt);
};
