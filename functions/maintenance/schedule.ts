import { mapConcurrently } from '../../shared/batches.ts';
import { unlessBeaten } from '../../shared/catalog/batch.ts';
import { taskKey } from '../../shared/catalog/keys/work.ts';
import { MINUTE, SECOND } from '../../shared/clock.ts';
import { type Row, unchanged } from '../../shared/engines/table.ts';
import { messageOf } from '../../shared/errors.ts';
import type { TaskRow } from '../../shared/jobs/job.ts';
import type { Services } from '../../shared/services.ts';
import { TASKS } from '../handlers.ts';
import type { Task } from '../work.ts';

/** A run that failed, or whose process died, is tried again after this, if its next period is not sooner. */
const RETRY_MILLISECONDS = 5 * MINUTE;
const FAILED = 'failed: ';

/** Periods are counted from the epoch, so a daily task is due at 00:00 UTC. */
export function nextRunAt({ periodSeconds }: Task, last: TaskRow | undefined): number {
  if (!last) return 0;
  const period = periodSeconds * SECOND;
  const nextPeriod = (Math.floor(last.startedAt / period) + 1) * period;
  const succeeded = last.result !== undefined && !last.result.startsWith(FAILED);
  return succeeded ? nextPeriod : Math.min(nextPeriod, last.startedAt + RETRY_MILLISECONDS);
}

/** Claims a task and runs it. Throws `ConditionFailed` if another process has claimed it since `last` was read. */
export async function runTask(
  services: Services,
  task: Task,
  last: Row<TaskRow> | undefined,
): Promise<{ run: TaskRow; failed: boolean }> {
  const { table, clock, log } = services;
  const [key, startedAt] = [taskKey(task.name), clock.now()];
  await table.commit([{ op: 'put', key, value: { startedAt }, when: unchanged(last) }]);
  const result = await task.run(services).catch((err: unknown) => {
    log.warn({ err, task: task.name }, 'A scheduled task failed');
    return FAILED + messageOf(err);
  });
  const run = { startedAt, finishedAt: clock.now(), result };
  // A later run may have begun, and the record is then its own.
  const claim = await table.get(key);
  if (claim?.value.startedAt === startedAt) {
    await table.commit([{ op: 'put', key, value: run, when: claim.version }]).catch(unlessBeaten);
  }
  return { run, failed: result.startsWith(FAILED) };
}

/**
 * Runs each task that has not run in its present period: once, however many periods were missed. Of several processes,
 * the one whose claim commits does it.
 */
export async function runDueTasks(services: Services, tasks: Task[] = TASKS): Promise<void> {
  const rows = await services.table.getMany(tasks.map(({ name }) => taskKey(name)));
  const now = services.clock.now();
  await mapConcurrently([...tasks.entries()], tasks.length, async ([index, task]) => {
    const last = rows[index];
    // A run dated far ahead came from a wrong clock, and must not stop the task until then.
    const misdated = last && last.value.startedAt > now + task.periodSeconds * SECOND + RETRY_MILLISECONDS;
    if (misdated || nextRunAt(task, last?.value) <= now) await runTask(services, task, last).catch(unlessBeaten);
  });
}
