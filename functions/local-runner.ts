import { SECOND } from '../shared/clock.ts';
import { QUEUE_NAMES, type QueueName } from '../shared/engines/queue.ts';
import { type Stoppable, startLoop } from '../shared/loop.ts';
import type { Services } from '../shared/services.ts';
import { runDueTasks } from './maintenance/schedule.ts';
import { sweep } from './maintenance/sweep.ts';
import { runJob } from './run-job.ts';

const VISIBILITY_SECONDS = 300;
const SWEEP_MILLISECONDS = 5 * SECOND;
/** Metering jobs change the same rows, so running them side by side would only make them conflict. */
const JOBS_AT_ONCE: Record<QueueName, number> = { feeds: 16, tokens: 4, metering: 1, reclaim: 16, policy: 8 };

function consume(services: Services, name: QueueName): Stoppable {
  const { queue, log } = services;
  const running = new Set<Promise<void>>();
  const loop = startLoop(services, `The ${name} queue`, 0, async (signal) => {
    const deliveries = await queue.receive(name, {
      max: 10,
      waitSeconds: 5,
      visibilitySeconds: VISIBILITY_SECONDS,
      signal,
    });
    for (const { body, receipt } of deliveries) {
      while (running.size >= JOBS_AT_ONCE[name]) await Promise.race(running);
      const unrecorded = (err: unknown): void => log.warn({ err }, 'A job will be delivered again');
      const job: Promise<void> = runJob(services, name, body)
        .then(() => void queue.acknowledge(name, [receipt]).catch(unrecorded), unrecorded)
        .finally(() => running.delete(job));
      running.add(job);
    }
  });
  return {
    async stop() {
      await loop.stop();
      await Promise.all(running);
    },
  };
}

/** Does on one machine what Lambda's queue triggers and schedules do in a cluster. */
export function startLocalRunner(services: Services): Stoppable {
  let first = true;
  const parts = [
    ...QUEUE_NAMES.map((name) => consume(services, name)),
    startLoop(services, 'The sweep', SWEEP_MILLISECONDS, async () => {
      await sweep(services, { afterStart: first });
      first = false;
    }),
    startLoop(services, 'The schedule', SWEEP_MILLISECONDS, () => runDueTasks(services)),
  ];
  return { stop: async () => void (await Promise.all(parts.map((part) => part.stop()))) };
}
