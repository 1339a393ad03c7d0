import { inBatches } from '../../shared/batches.ts';
import { DUE_SHARDS, dueJobs, OUTBOX_SHARDS, outbox } from '../../shared/catalog/keys/work.ts';
import { scan } from '../../shared/catalog/scan.ts';
import { SECOND } from '../../shared/clock.ts';
import { QUEUE_NAMES, type QueueName } from '../../shared/engines/queue.ts';
import { ConditionFailed, type Row } from '../../shared/engines/table.ts';
import { sortableTime, timeOf } from '../../shared/ids.ts';
import { type JobRow, WAKE_AHEAD_MILLISECONDS, wake } from '../../shared/jobs/job.ts';
import type { Services } from '../../shared/services.ts';

/** A live writer relays its own rows well within this. */
const OUTBOX_STALE_MILLISECONDS = 3 * SECOND;
/** A job this late has probably lost its message. */
const OVERDUE_MILLISECONDS = 30 * SECOND;
const ROWS_PER_SHARD = 5000;
const JOBS_PER_SHARD = 500;
/** With this many messages waiting, a late job is just behind them. */
const BUSY_QUEUE = 100;

async function relayLeftovers(services: Services, before: number): Promise<void> {
  for (let shard = 0; shard < OUTBOX_SHARDS; shard++) {
    let rows = 0;
    for await (const row of scan(services.table, outbox(shard), { before: sortableTime(before) })) {
      services.relay.add(row, row.value);
      if (++rows === ROWS_PER_SHARD) break;
    }
    if (rows > 0) await services.relay.flush();
  }
}

async function wakeAgain(services: Services, queue: QueueName, rows: Row<JobRow>[]): Promise<void> {
  const jobs = rows.map((key) => ({ queue, key, row: { ...key.value, wokenAt: services.clock.now() } }));
  await wake(services, jobs);
  const marks = jobs.map(({ key, row }) =>
    services.table.commit([{ op: 'put', key, value: row, when: key.version }]).catch((error: unknown) => {
      if (!(error instanceof ConditionFailed)) throw error;
    }),
  );
  await Promise.all(marks);
}

async function wakeDueJobs(services: Services, queue: QueueName, afterStart: boolean): Promise<void> {
  const now = services.clock.now();
  // The table is the record, so a dead letter says only that its job needs another message.
  await services.queue.takeDeadLetters(queue);
  const busy = !afterStart && (await services.queue.depth(queue)).ready > BUSY_QUEUE;
  for (let shard = 0; shard < DUE_SHARDS; shard++) {
    const due: Row<JobRow>[] = [];
    let seen = 0;
    for await (const row of scan(
      services.table,
      dueJobs(queue, shard),
      { before: sortableTime(now + WAKE_AHEAD_MILLISECONDS) },
      100,
    )) {
      const { wokenAt } = row.value;
      const lateBy = now - Math.max(timeOf(row.sk), wokenAt ?? 0);
      if (wokenAt === undefined || (!busy && lateBy >= (afterStart ? 0 : OVERDUE_MILLISECONDS))) due.push(row);
      if (due.length === JOBS_PER_SHARD || ++seen === (busy ? JOBS_PER_SHARD : ROWS_PER_SHARD)) break;
    }
    for (const rows of inBatches(due, 50)) await wakeAgain(services, queue, rows);
  }
}

/**
 * Picks up whatever a dead process or a lost message left behind, and wakes the jobs that are coming due. Right after
 * a start it does not wait for work to look stale.
 */
export async function sweep(services: Services, { afterStart = false } = {}): Promise<void> {
  for (const queue of QUEUE_NAMES) await wakeDueJobs(services, queue, afterStart);
  await relayLeftovers(services, services.clock.now() + (afterStart ? 1 : -OUTBOX_STALE_MILLISECONDS));
}
