import type { Services } from '../../shared/services.ts';

/** Work that the clock starts. A long one schedules a job, and returns. */
export interface Task {
  name: string;
  periodSeconds: number;
  /** Says in a line what it did. */
  run(services: Services): Promise<string>;
}

export const TASKS: Task[] = [];
