import { inBatches, mapConcurrently } from '../../shared/batches.ts';
import { unlessBeaten } from '../../shared/catalog/batch.ts';
import { allDueJobs, wholeOutbox } from '../../shared/catalog/keys/work.ts';
import { scan } from '../../shared/catalog/scan.ts';
import { SECOND, systemClock } from '../../shared/clock.ts';
import { QUEUE_NAMES, type QueueName } from '../../shared/engines/queue.ts';
import type { Row } from '../../shared/engines/table.ts';
import { sortableTime, timeOf } from '../../shared/ids.ts';
import { type JobRow, jobKeyOf, WAKE_AHEAD_MILLISECONDS, wake } from '../../shared/jobs/job.ts';
import type { Services } from '../../shared/services.ts';
import { postpone } from '../run-job.ts';

/** A live writer relays its own rows well within this. */
const OUTBOX_STALE_MILLISECONDS = 3 * SECOND;
/** On a node that is taking writes the relay is never idle, and the sweep has other work. */
const RELAY_WAIT_MILLISECONDS = 10 * SECOND;
/** A job this late has probably lost its message. */
const OVERDUE_MILLISECONDS = 30 * SECOND;
const OUTBOX_ROWS_PER_SHARD = 1500;
const JOBS_SEEN_PER_SHARD = 5000;
const JOBS_WOKEN_PER_SHARD = 500;
const DEAD_LETTER_ROUNDS = 20;
/** With this many messages waiting, a late job is just behind them. */
const BUSY_QUEUE = 100;
const SHARDS_AT_ONCE = 8;

async function relayLeftovers({ table, relay }: Services, before: number): Promise<void> {
  const counts = await mapConcurrently(wholeOutbox(), SHARDS_AT_ONCE, async (shard) => {
    let rows = 0;
    for await (const row of scan(table, shard, { before: sortableTime(before) })) {
      relay.add(row, row.value);
      if (++rows === OUTBOX_ROWS_PER_SHARD) break;
    }
    return rows;
  });
  if (!counts.some(Boolean)) return;
  const flushed = new AbortController();
  await Promise.race([relay.flush(), systemClock.sleep(RELAY_WAIT_MILLISECONDS, flushed.signal)]);
  flushed.abort();
}

/** A dead letter whose job is still there counts as a failure of that job: no run lived to record one. */
async function takeDeadLetters(services: Services, queue: QueueName): Promise<void> {
  const failure = new Error('Its message kept coming back: the job crashes its process, or runs out of time.');
  for (let round = 0; round < DEAD_LETTER_ROUNDS; round++) {
    const messages = await services.queue.takeDeadLetters(queue);
    if (messages.length === 0) return;
    for (const row of await services.table.getMany(messages.map(jobKeyOf))) {
      if (row) await postpone(services, queue, row, failure);
    }
  }
}

async function wakeAgain(services: Services, queue: QueueName, rows: Row<JobRow>[]): Promise<void> {
  const jobs = rows.map((key) => ({ queue, key, row: { ...key.value, wokenAt: services.clock.now() } }));
  await wake(services, jobs);
  const marks = jobs.map(({ key, row }) =>
    services.table.commit([{ op: 'put', key, value: row, when: key.version }]).catch(unlessBeaten),
  );
  await Promise.all(marks);
}

async function wakeDueJobs(services: Services, queue: QueueName, afterStart: boolean): Promise<void> {
  await takeDeadLetters(services, queue);
  const now = services.clock.now();
  const busy = !afterStart && (await services.queue.depth(queue)).ready > BUSY_QUEUE;
  const range = { before: sortableTime(now + WAKE_AHEAD_MILLISECONDS) };
  await mapConcurrently(allDueJobs(queue), SHARDS_AT_ONCE, async (shard) => {
    const due: Row<JobRow>[] = [];
    let seen = 0;
    for await (const row of scan(services.table, shard, range, 100)) {
      const { wokenAt } = row.value;
      const lateBy = now - Math.max(timeOf(row.sk), wokenAt ?? 0);
      if (wokenAt === undefined || (!busy && lateBy >= (afterStart ? 0 : OVERDUE_MILLISECONDS))) due.push(row);
      if (due.length === JOBS_WOKEN_PER_SHARD || ++seen === (busy ? JOBS_WOKEN_PER_SHARD : JOBS_SEEN_PER_SHARD)) break;
    }
    for (const rows of inBatches(due, 50)) await wakeAgain(services, queue, rows);
  });
}

/**
 * Picks up whatever a dead process or a lost message left behind, and wakes the jobs that are coming due. Right after
 * a start it does not wait for work to look stale. A part that fails does not stop the others.
 */
export async function sweep(services: Services, { afterStart = false } = {}): Promise<void> {
  const before = services.clock.now() + (afterStart ? 1 : -OUTBOX_STALE_MILLISECONDS);
  const outcomes = [
    ...(await Promise.allSettled(QUEUE_NAMES.map((queue) => wakeDueJobs(services, queue, afterStart)))),
    ...(await Promise.allSettled([relayLeftovers(services, before)])),
  ];
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
}
