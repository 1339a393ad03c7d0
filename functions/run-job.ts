import { isDeepStrictEqual } from 'node:util';
import { Batch, retryOnConflict, unlessBeaten } from '../shared/catalog/batch.ts';
import { deadJobs } from '../shared/catalog/keys/work.ts';
import { MINUTE, SECOND } from '../shared/clock.ts';
import type { QueueName } from '../shared/engines/queue.ts';
import { keyIn, type Row } from '../shared/engines/table.ts';
import { isKind, messageOf } from '../shared/errors.ts';
import { timeOf } from '../shared/ids.ts';
import { type Handler, type JobRow, jobKeyOf, wake } from '../shared/jobs/job.ts';
import type { Services } from '../shared/services.ts';
import { gather } from './gathering.ts';
import { HANDLERS } from './handlers.ts';

const MAX_ATTEMPTS = 10;
const MAX_REPEATS = 100;
const REST_MILLISECONDS = 30 * SECOND;
const MAX_BACKOFF_MILLISECONDS = 2 * MINUTE;

/** Books another try, or files the job as dead. One that only waits for a node or an engine never dies. */
export async function postpone(
  services: Services,
  queue: QueueName,
  row: Row<JobRow>,
  failure: unknown,
): Promise<void> {
  const { type, payload } = row.value;
  const past = { attempts: (row.value.attempts ?? 0) + 1, error: messageOf(failure) };
  const isDead = past.attempts >= MAX_ATTEMPTS && !isKind(failure, 'unavailable', 'outOfSpace');
  services.log[isDead ? 'error' : 'warn']({ err: failure, job: type, attempts: past.attempts }, 'A job failed');
  const batch = new Batch(services).remove(row, 'present');
  const backoff = Math.min(SECOND * 2 ** (past.attempts - 1), MAX_BACKOFF_MILLISECONDS);
  if (isDead) batch.put(keyIn(deadJobs, row.sk), { type, payload, queue, ...past });
  else batch.schedule({ type, queue }, payload, services.clock.now() + backoff, past);
  // Another delivery may have finished or postponed it meanwhile.
  await batch.commit().catch(unlessBeaten);
}

/** Counts the rounds of a chain that shows no progress: no new payload, and no other row in its last commit. */
function countRepeat({ soleJob }: Batch, { type, payload, repeats = 0 }: JobRow, now: number): void {
  if (soleJob?.row.type !== type || timeOf(soleJob.key.sk) > now) return;
  if (isDeepStrictEqual(JSON.parse(JSON.stringify(soleJob.row)).payload, payload)) soleJob.row.repeats = repeats + 1;
}

/** Lambda is told not to cut chains of jobs, so one that spins is slowed here. Not stopped: a node may be doing its work. */
async function rest(services: Services, queue: QueueName, row: Row<JobRow>): Promise<void> {
  const { type, payload } = row.value;
  services.log.warn({ job: type }, 'A job keeps scheduling itself unchanged, and rests');
  const dueAt = services.clock.now() + REST_MILLISECONDS;
  await new Batch(services)
    .remove(row, 'present')
    .schedule({ type, queue }, payload, dueAt)
    .commit()
    .catch(unlessBeaten);
}

/** Runs the job that a queue message points at. Throws only if the outcome could not be recorded. */
export async function runJob(
  services: Services,
  queue: QueueName,
  message: string,
  handlers: ReadonlyMap<string, Handler<never>> = HANDLERS,
): Promise<void> {
  const key = jobKeyOf(message);
  let row = await services.table.get(key);
  if (!row) return;
  if (timeOf(key.sk) > services.clock.now()) return wake(services, [{ queue, key, row: row.value }]);
  let rounds = 0;
  try {
    await retryOnConflict(async () => {
      // A conflict may mean that another delivery of this job has finished it.
      if (rounds++ > 0) row = await services.table.get(key);
      if (!row) return;
      const current = row.value;
      const { type, attempts = 0, repeats = 0 } = current;
      if (repeats >= MAX_REPEATS) return rest(services, queue, row);
      const handler = handlers.get(type);
      if (!handler) throw new Error(`This Skep has no handler for a job of type ${type}.`);
      const { jobs, payload } = await gather(services, handler, row);
      let finished = false;
      const finish = async (batch: Batch): Promise<void> => {
        countRepeat(batch, current, services.clock.now());
        for (const job of jobs) batch.remove(job, 'present');
        await batch.commit();
        finished = true;
      };
      await handler({ payload: payload as never, attempts, finish }, services);
      if (!finished) await services.table.commit(jobs.map((job) => ({ op: 'remove', key: job })));
    });
  } catch (failure) {
    row = await services.table.get(key);
    if (row) await postpone(services, queue, row, failure);
  }
}
