import { expect, onTestFinished, test } from 'vitest';
import { runJob } from '../../functions/run-job.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { defineJob } from '../../shared/jobs/job.ts';
import { dueNow, startInProcess } from '../support/in-process.ts';

const chain = defineJob('chain', 'tokens');

test.each([
  ['moves its cursor runs to its end', (batch, { n }) => batch.schedule(chain, { n: n + 1 }), [150, 150]],
  [
    'writes rows runs to its end',
    (batch, payload) => batch.put({ pk: 'a', sk: 'b' }, 1).schedule(chain, payload),
    [150, 150],
  ],
  [
    'only repeats itself rests after 100 rounds, and goes on',
    (batch, payload) => batch.schedule(chain, payload),
    [100, 150],
  ],
])('a chain of jobs that %s', async (_, next, expected) => {
  const skep = await startInProcess();
  onTestFinished(() => skep.remove());
  await skep.drain();
  let runs = 0;
  const handlers = new Map([
    ['chain', async (job, services) => ++runs < 150 && job.finish(next(new Batch(services), job.payload))],
  ]);
  async function runWhatIsDue() {
    for (let round = 0; round < 200; round++) {
      const due = (await dueNow(skep.services)).find(([queue]) => queue === 'tokens');
      if (due) await runJob(skep.services, ...due, handlers);
    }
    return runs;
  }
  await new Batch(skep.services).schedule(chain, { n: 0 }).commit();
  const beforeRest = await runWhatIsDue();
  skep.clock.advance(30_000);
  expect([beforeRest, await runWhatIsDue()]).toEqual(expected);
});
