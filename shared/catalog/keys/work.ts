import type { QueueName } from '../../engines/queue.ts';
import type { Key, Partition } from '../../engines/table.ts';
import type { JobRow, TaskRow } from '../../jobs/job.ts';
import type { Progress } from '../../jobs/reclaim.ts';
import type { Change } from '../changes.ts';

export const OUTBOX_SHARDS = 32;
/** Changes that no subscriber has been told of, by the time of their commit. */
export const outbox = (shard: number): Partition<Change[]> => ({ pk: `outbox#${shard}` });

export const wholeOutbox = (): Partition<Change[]>[] =>
  Array.from({ length: OUTBOX_SHARDS }, (_, shard) => outbox(shard));

export const DUE_SHARDS = 8;
/** The due-time index: every job that has not finished, by the time it may start. */
export const dueJobs = (queue: QueueName, shard: number): Partition<JobRow> => ({ pk: `due#${queue}#${shard}` });
export const allDueJobs = (queue: QueueName): Partition<JobRow>[] =>
  Array.from({ length: DUE_SHARDS }, (_, shard) => dueJobs(queue, shard));

export const deadJobs: Partition<JobRow & { queue: QueueName }> = { pk: 'dead-jobs' };

/** How far the reclamation of each deleted context has come, by its UUID. */
export const progressKey = (uuid: string): Key<Progress> => ({ pk: `reclaiming#${uuid}`, sk: 'progress' });

export const taskKey = (name: string): Key<TaskRow> => ({ pk: 'tasks', sk: name });

/** When the last scheduled backup of the catalog began, and where its copies are. */
export const lastBackupKey: Key<{ at: number; folders: string[] }> = { pk: 'cluster', sk: 'last-backup' };
