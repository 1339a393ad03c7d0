import { firstRows } from '../shared/catalog/scan.ts';
import type { Row } from '../shared/engines/table.ts';
import { sortableTime } from '../shared/ids.ts';
import type { Handler, JobRow } from '../shared/jobs/job.ts';
import type { Services } from '../shared/services.ts';

/** The rows of a commit that gathered jobs can take. */
const MAX_GATHERED = 40;
/** Jobs with more payload than this have a commit's worth of work already. */
const MAX_GATHERED_CHARACTERS = 12_000;

type Merge<P> = (payloads: P[]) => P;
const merges = new WeakMap<Handler<never>, Merge<unknown>>();

/**
 * Lets one run of a handler do the work of up to 40 waiting jobs of its type, and retire them together. The deeper its
 * backlog, the cheaper each job gets.
 */
export function gathering<P>(handler: Handler<P>, merge: Merge<P>): Handler<P> {
  merges.set(handler, merge as Merge<unknown>);
  return handler;
}

/** The jobs that one run takes on, and their payload. A job that has failed runs alone, so it can fail no other. */
export async function gather(
  { table, clock }: Services,
  handler: Handler<never>,
  job: Row<JobRow>,
): Promise<{ jobs: Row<JobRow>[]; payload: unknown }> {
  const merge = merges.get(handler);
  if (!merge || job.value.attempts) return { jobs: [job], payload: job.value.payload };
  const due = await firstRows(table, job, MAX_GATHERED - 1, { before: sortableTime(clock.now() + 1) });
  const others = due.filter(({ sk, value }) => sk !== job.sk && value.type === job.value.type && !value.attempts);
  let characters = 0;
  const jobs = [job, ...others].filter(({ value }, index) => {
    characters += JSON.stringify(value.payload).length;
    return index === 0 || characters <= MAX_GATHERED_CHARACTERS;
  });
  return { jobs, payload: merge(jobs.map(({ value }) => value.payload)) };
}
