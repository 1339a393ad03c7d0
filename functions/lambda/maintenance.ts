import { runDueTasks } from '../maintenance/schedule.ts';
import { bootstrapAdmin } from './first-admin.ts';
import { lambdaHandler } from './invocation.ts';

/** Runs each minute, and starts the tasks whose period has turned: most are daily. Its first run opens a new cluster. */
export const handler = lambdaHandler(async (services) => {
  await bootstrapAdmin(services);
  return () => runDueTasks(services);
});
