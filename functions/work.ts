import type { Handler, JobType } from '../shared/jobs/job.ts';
import type { Services } from '../shared/services.ts';

/** Work that the clock starts. A long one schedules a job, and returns. */
export interface Task {
  name: string;
  periodSeconds: number;
  /** Says in a line what it did. */
  run(services: Services): Promise<string>;
}

/** What one feature does in the background. */
export interface Work {
  handlers: [type: string, handler: Handler<never>][];
  tasks?: Task[];
}

export const on = <P>({ type }: JobType<P>, handler: Handler<P>): [string, Handler<never>] => [type, handler];
