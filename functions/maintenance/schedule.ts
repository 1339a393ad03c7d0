import { taskKey } from '../../shared/catalog/keys/work.ts';
import { SECOND } from '../../shared/clock.ts';
import { ConditionFailed, unchanged } from '../../shared/engines/table.ts';
import { messageOf } from '../../shared/errors.ts';
import type { Services } from '../../shared/services.ts';
import { TASKS } from '../handlers.ts';

/** Runs each task that has not run in its present period. Of several processes, the one whose claim commits does it. */
export async function runDueTasks(services: Services): Promise<void> {
  const { table, clock } = services;
  for (const task of TASKS) {
    const key = taskKey(task.name);
    const [row, startedAt] = [await table.get(key), clock.now()];
    const period = (time: number): number => Math.floor(time / (task.periodSeconds * SECOND));
    if (row && period(row.value.startedAt) >= period(startedAt)) continue;
    try {
      await table.commit([{ op: 'put', key, value: { startedAt }, when: unchanged(row) }]);
    } catch (error) {
      if (error instanceof ConditionFailed) continue;
      throw error;
    }
    const result = await task.run(services).catch((error: unknown) => `failed: ${messageOf(error)}`);
    await table.commit([{ op: 'put', key, value: { startedAt, finishedAt: clock.now(), result } }]);
  }
}
