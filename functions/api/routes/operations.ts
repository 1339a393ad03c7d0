import { Batch, retryOnConflict } from '../../../shared/catalog/batch.ts';
import { deadJobs, taskKey } from '../../../shared/catalog/keys/work.ts';
import { firstRows } from '../../../shared/catalog/scan.ts';
import { QUEUE_NAMES } from '../../../shared/engines/queue.ts';
import { keyIn } from '../../../shared/engines/table.ts';
import { SkepError } from '../../../shared/errors.ts';
import { timeOf } from '../../../shared/ids.ts';
import { isoTimeOrNull } from '../../../shared/iso-time.ts';
import type { TaskRow } from '../../../shared/jobs/job.ts';
import { LIMITS } from '../../../shared/limits.ts';
import type { Outcome } from '../../../shared/management.ts';
import { TASKS } from '../../handlers.ts';
import { oldestDueSeconds, oldestOutboxSeconds } from '../../maintenance/backlog.ts';
import { nextRunAt, runTask } from '../../maintenance/schedule.ts';
import type { Task } from '../../work.ts';
import { type Call, done, type Route, route } from '../route.ts';

const MAX_DEAD_COUNTED = LIMITS.deadJobsCounted;

async function showQueues({ services }: Call): Promise<object> {
  const dead = await firstRows(services.table, deadJobs, MAX_DEAD_COUNTED);
  const queues = QUEUE_NAMES.map(async (name) => {
    const [depth, oldestSeconds] = await Promise.all([services.queue.depth(name), oldestDueSeconds(services, name)]);
    const failed = dead.filter(({ value }) => value.queue === name).length;
    return { name, ready: depth.ready, hidden: depth.hidden, oldestSeconds, dead: failed };
  });
  const [rows, oldestSeconds] = await Promise.all([Promise.all(queues), oldestOutboxSeconds(services)]);
  return { queues: rows, outbox: { oldestSeconds } };
}

async function listDead({ services, args }: Call): Promise<object[]> {
  const size = args.integer('size', 0, LIMITS.listingDefaultRows) ?? 100;
  const rows = await firstRows(services.table, deadJobs, size, { after: args.get('marker') });
  return rows.map(({ sk, value: { queue, type, attempts, error, payload } }) => ({
    id: sk,
    queue,
    type,
    failedAt: isoTimeOrNull(timeOf(sk)),
    attempts,
    error,
    payload,
  }));
}

const retryDead = ({ services, params: { id = '' } }: Call): Promise<Outcome> =>
  retryOnConflict(async () => {
    const row = await services.table.get(keyIn(deadJobs, id));
    if (!row) throw new SkepError('notFound', `There is no dead job with the id "${id}".`);
    const { type, queue, payload } = row.value;
    await new Batch(services).remove(row, row.version).schedule({ type, queue }, payload).commit();
    return done(`The ${type} job is queued again.`);
  });

const summarise = (task: Task, last: TaskRow | undefined, now: number): object => ({
  name: task.name,
  periodSeconds: task.periodSeconds,
  lastRun: isoTimeOrNull(last?.startedAt),
  finishedAt: isoTimeOrNull(last?.finishedAt),
  result: last?.result ?? null,
  nextRun: isoTimeOrNull(Math.max(nextRunAt(task, last), now)),
});

async function listTasks({ services }: Call): Promise<object[]> {
  const rows = await services.table.getMany(TASKS.map(({ name }) => taskKey(name)));
  return TASKS.map((task, index) => summarise(task, rows[index]?.value, services.clock.now()));
}

async function runNow({ services, params }: Call): Promise<object> {
  const task = TASKS.find(({ name }) => name === params.task);
  if (!task) {
    const known = TASKS.map(({ name }) => name).join(', ');
    throw new SkepError('notFound', `There is no task named "${params.task}". The tasks are ${known}.`);
  }
  const { run, failed } = await retryOnConflict(async () =>
    runTask(services, task, await services.table.get(taskKey(task.name))),
  );
  if (failed) throw new SkepError('internal', `The task ${task.name} ${run.result}`);
  return summarise(task, run, services.clock.now());
}

const forAdministrators = (
  method: Route['method'],
  path: string,
  rest: Pick<Route, 'summary' | 'query' | 'handle'>,
): Route => route({ method, under: 'root', path, action: 'Administer', ...rest });

export const OPERATION_ROUTES: Route[] = [
  forAdministrators('GET', '/jobs', { summary: 'The depth and age of each queue', handle: showQueues }),
  forAdministrators('GET', '/jobs/dead', {
    summary: 'List the jobs that failed for good, with their errors',
    query: { size: 'The most entries to return.', marker: 'The id of the last entry of the page before.' },
    handle: listDead,
  }),
  forAdministrators('POST', '/jobs/dead/{id}/retry', { summary: 'Queue a dead job again', handle: retryDead }),
  forAdministrators('GET', '/maintenance', {
    summary: 'List the scheduled tasks, with their last run and its result',
    handle: listTasks,
  }),
  forAdministrators('POST', '/maintenance/{task}', { summary: 'Run a scheduled task now', handle: runNow }),
];
