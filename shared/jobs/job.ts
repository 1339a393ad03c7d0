import { groupBy } from '../batches.ts';
import type { Batch } from '../catalog/batch.ts';
import { DUE_SHARDS, dueJobs } from '../catalog/keys/work.ts';
import { SECOND } from '../clock.ts';
import type { QueueName } from '../engines/queue.ts';
import { type Key, keyIn } from '../engines/table.ts';
import { randomHex, rotatingShard, sortableTime, timeOf } from '../ids.ts';
import type { Services } from '../services.ts';

/** A job due within this time gets its wake-up message at once. The sweep sends the others when they come near. */
export const WAKE_AHEAD_MILLISECONDS = 120 * SECOND;

/** A kind of job. `P` is its payload; `carries` exists for the type checker alone. */
export interface JobType<P> {
  readonly type: string;
  readonly queue: QueueName;
  readonly carries?: P;
}

export const defineJob = <P>(type: string, queue: QueueName): JobType<P> => ({ type, queue });

/** The record of a job. Its queue message only points here. */
export interface JobRow {
  type: string;
  payload: unknown;
  /** When its message was last sent. */
  wokenAt?: number;
  attempts?: number;
  /** How many runs in a row have ended by scheduling this same job, and nothing else. */
  repeats?: number;
  error?: string;
}

/** When a scheduled task last started, and how it ended. */
export interface TaskRow {
  startedAt: number;
  finishedAt?: number;
  result?: string;
}

export interface Job<P> {
  readonly payload: P;
  /** How many earlier runs failed. */
  readonly attempts: number;
  /**
   * Commits the batch and retires the job together, so that its effect happens once however often it is delivered.
   * A handler that returns without this has its job retired afterwards, and must be safe to repeat.
   */
  finish(batch: Batch): Promise<void>;
}

/** Does one bounded page of work, and schedules a follow-up job for the rest. */
export type Handler<P> = (job: Job<P>, services: Services) => Promise<void>;

export interface NewJob {
  queue: QueueName;
  key: Key<JobRow>;
  row: JobRow;
}

const nextShard = rotatingShard(DUE_SHARDS);

export function newJob<P>({ type, queue }: JobType<P>, payload: P, now: number, dueAt: number = now): NewJob {
  const key = keyIn(dueJobs(queue, nextShard()), sortableTime(Math.max(dueAt, 0)) + randomHex(16));
  return { queue, key, row: { type, payload, wokenAt: dueAt - now <= WAKE_AHEAD_MILLISECONDS ? now : undefined } };
}

export function jobKeyOf(message: string): Key<JobRow> {
  const [pk = '', sk = ''] = message.split('/');
  return { pk, sk };
}

/** Sends the messages of jobs that are marked as woken. One that is lost is sent again by the sweep. */
export async function wake({ queue, clock, log }: Services, jobs: NewJob[]): Promise<void> {
  const woken = jobs.filter(({ row }) => row.wokenAt !== undefined);
  const sends = [...groupBy(woken, (job) => job.queue)].map(([name, group]) =>
    queue.send(
      name,
      group.map(({ key }) => ({
        body: `${key.pk}/${key.sk}`,
        delaySeconds: Math.max(0, Math.ceil((timeOf(key.sk) - clock.now()) / SECOND)),
      })),
    ),
  );
  await Promise.all(sends).catch((err: unknown) => log.warn({ err }, 'A job was not queued, and waits for the sweep'));
}
