import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { HANDLERS } from '../../functions/handlers.ts';
import { runDueTasks } from '../../functions/maintenance/schedule.ts';
import { sweep } from '../../functions/maintenance/sweep.ts';
import { runJob } from '../../functions/run-job.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { addVersion } from '../../shared/catalog/versioning.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../shared/clock.ts';
import { unchanged } from '../../shared/engines/table.ts';
import { SkepError } from '../../shared/errors.ts';
import { defineJob } from '../../shared/jobs/job.ts';
import { createLog } from '../../shared/log.ts';
import { createServices } from '../../shared/services.ts';
import { ENGINES, startAws } from '../support/aws.ts';
import { dueNow } from '../support/in-process.ts';
import { expectStatus, startMetered } from '../support/metered.ts';
import { eventually } from '../support/skep.ts';

const countJob = defineJob('count', 'tokens');
const counter = { pk: 'test', sk: 'counter' };

describe.each(ENGINES)('background work on the %s engines', (engine) => {
  let aws, skep, services, failure, runs;
  beforeAll(async () => {
    aws = engine === 'aws' ? await startAws() : undefined;
  });
  afterAll(() => aws?.stop());
  beforeEach(async () => {
    skep = await startMetered({ aws, wrap: (effects) => ({ ...effects, log: createLog('silent') }) });
    services = skep.services;
    await skep.settle();
    [failure, runs] = [undefined, []];
  });
  afterEach(() => skep.remove());

  async function count(job, { table, clock }) {
    runs.push(clock.now());
    if (failure) throw failure;
    const row = await table.get(counter);
    await job.finish(new Batch(services).put(counter, (row?.value ?? 0) + job.payload, unchanged(row)));
  }
  const handlers = new Map([...HANDLERS, [countJob.type, count]]);
  const counted = async () => (await services.table.get(counter))?.value ?? 0;
  const schedule = (amount, dueAt, from = services) => new Batch(from).schedule(countJob, amount, dueAt).commit();
  const receive = (visibilitySeconds = 600) =>
    services.queue.receive('tokens', { max: 10, waitSeconds: 0, visibilitySeconds });
  async function runDue() {
    for (const [queue, message] of await dueNow(services)) await runJob(services, queue, message, handlers);
  }
  /** Runs what the queue itself delivers, until the counter has this value. */
  const deliverUntil = (value) =>
    eventually(async () => {
      for (const { body } of await receive()) await runJob(services, 'tokens', body, handlers);
      expect(await counted()).toBe(value);
    });

  test('a job that fails is tried again at growing intervals, then listed as dead, and can be retried', async () => {
    failure = new Error('The disk is on fire.');
    await schedule(5);
    await runDue();
    const waits = [1, 2, 4, 8, 16, 32, 64, 120, 120];
    for (const [index, seconds] of waits.entries()) {
      skep.clock.advance(seconds * SECOND - 1);
      await runDue();
      expect(runs).toHaveLength(index + 1);
      skep.clock.advance(1);
      await runDue();
    }
    skep.clock.advance(DAY);
    await runDue();
    expect(runs).toHaveLength(10);
    const [dead, ...others] = await skep.get('/jobs/dead');
    expect([dead, others]).toMatchObject([
      { type: 'count', queue: 'tokens', attempts: 10, error: failure.message, payload: 5 },
      [],
    ]);
    expect((await skep.get('/jobs')).queues.find(({ name }) => name === 'tokens')).toMatchObject({
      dead: 1,
      oldestSeconds: 0,
    });

    failure = undefined;
    const retries = await Promise.all([1, 2].map(() => skep.manage('POST', `/jobs/dead/${dead.id}/retry`)));
    expect(retries.map(({ status }) => status).sort()).toEqual([200, 404]);
    await runDue();
    expect([await counted(), await skep.get('/jobs/dead')]).toEqual([5, []]);
  });

  test('a job that only waits for a node never dies', async () => {
    failure = new SkepError('unavailable', 'The node is down.');
    await schedule(1);
    for (let round = 0; round < 14; round++) {
      await runDue();
      skep.clock.advance(2 * MINUTE);
    }
    failure = undefined;
    await runDue();
    expect([runs.length, await counted()]).toEqual([15, 1]);
  });

  test('a repeated message has no second effect, and an early one has none yet', async () => {
    await schedule(1);
    const [{ body }] = await eventually(async () => {
      const deliveries = await receive();
      expect(deliveries).toHaveLength(1);
      return deliveries;
    });
    skep.clock.advance(-SECOND);
    await runJob(services, 'tokens', body, handlers);
    expect(runs).toEqual([]);
    skep.clock.advance(SECOND);
    await Promise.all([1, 2, 3].map(() => runJob(services, 'tokens', body, handlers)));
    for (const message of [body, 'not a job']) await runJob(services, 'tokens', message, handlers);
    expect(await counted()).toBe(1);
  });

  test('the sweep replaces a lost message, and wakes a job that was booked far ahead', async () => {
    const lossy = createServices({
      ...services,
      queue: { send: () => Promise.reject(new Error('The queue is down.')) },
    });
    await schedule(1, undefined, lossy);
    await schedule(10, skep.clock.now() + 30 * DAY);
    skep.clock.advance(29 * SECOND);
    await sweep(services);
    expect(await receive()).toEqual([]);
    expect((await skep.get('/jobs')).queues.find(({ name }) => name === 'tokens').oldestSeconds).toBe(29);
    skep.clock.advance(SECOND);
    await sweep(services);
    await deliverUntil(1);
    skep.clock.advance(30 * DAY);
    await sweep(services);
    await deliverUntil(11);
  });

  test('a job whose runs keep dying has that recorded as a failure', async () => {
    await schedule(1);
    await eventually(async () => {
      await receive(1);
      skep.clock.advance(SECOND);
      expect((await services.queue.depth('tokens')).dead).toBe(1);
    });
    await sweep(services);
    skep.clock.advance(SECOND);
    const [[, message]] = await dueNow(services);
    const [pk, sk] = message.split('/');
    expect((await services.table.get({ pk, sk })).value).toMatchObject({
      attempts: 1,
      error: expect.stringMatching(/crashes/),
    });
  });

  test("a dead writer's changes are counted once, by however many sweeps", async () => {
    const uuid = await skep.make('t/d/b');
    const writer = { ...services, relay: { add: () => undefined } };
    const write = (index) =>
      editObject(writer, uuid, `o${index}`, (edit) => addVersion(edit, { kind: 'named', size: 2, headers: [] }));
    await Promise.all([...Array(133).keys()].map(write));
    await skep.pass(4 * SECOND);
    expect([await skep.current('t'), (await skep.get('/jobs')).outbox.oldestSeconds]).toEqual([0, 4]);
    await Promise.all([1, 2, 3].map(() => sweep(createServices(services))));
    await sweep(services);
    await skep.settle();
    expect([await skep.current('t'), (await skep.get('/jobs')).outbox.oldestSeconds]).toEqual([266, 0]);
  });

  test('a task runs once a period however many processes look, and once after downtime', async () => {
    const run = async ({ clock }) => {
      runs.push(new Date(clock.now()).toISOString().slice(5, 16));
      if (failure) throw failure;
      return 'Done.';
    };
    const look = async (after) => {
      skep.clock.advance(after);
      await Promise.all(
        [1, 2, 3, 4].map(() => runDueTasks(createServices(services), [{ name: 'daily', periodSeconds: 86_400, run }])),
      );
    };
    for (const after of [HOUR, 22 * HOUR, HOUR, 10 * DAY + HOUR, HOUR]) await look(after);
    expect(runs.splice(0)).toEqual(['05-20T01:00', '05-21T00:00', '05-31T01:00']);
    failure = new Error('Not today.');
    for (const after of [22 * HOUR, MINUTE]) await look(after);
    failure = undefined;
    for (const after of [4 * MINUTE, HOUR]) await look(after);
    expect(runs).toEqual(['06-01T00:00', '06-01T00:05']);
  });

  test('every task is listed with its last run, and can be run now, by administrators alone', async () => {
    const tasks = await skep.get('/maintenance');
    expect(tasks).toContainEqual(
      expect.objectContaining({ name: 'metering-retention', periodSeconds: 86_400, lastRun: null }),
    );
    for (const { name } of tasks) expectStatus(await skep.manage('POST', `/maintenance/${name}`), 200);
    expect((await skep.get('/maintenance')).find(({ name }) => name === 'metering-retention')).toMatchObject({
      lastRun: '2016-05-20T00:00:00.000Z',
      nextRun: '2016-05-21T00:00:00.000Z',
      result: 'Started to drop usage history from before 2015-04-16.',
    });
    expect(expectStatus(await skep.manage('POST', '/maintenance/polish'), 404).json().message).toMatch(
      /"polish".*metering-rollup/,
    );
    for (const path of ['/jobs', '/jobs/dead', '/maintenance'])
      expectStatus(await skep.manage('GET', path, { user: null }), 401);
  });
});
