import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { sweep } from '../../functions/maintenance/sweep.ts';
import { runJob } from '../../functions/run-job.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../shared/clock.ts';
import { rollUpJob } from '../../shared/jobs/metering.ts';
import { meterAt } from '../../shared/metering/meters.ts';
import { recount } from '../../shared/metering/recount.ts';
import { ENGINES, startAws } from '../support/aws.ts';
import { dueNow } from '../support/in-process.ts';
import { countBlobs, expectStatus, mortalServices, pathOf, startMetered, startUpload } from '../support/metered.ts';
import { seeded } from '../support/seeded.ts';

const BUCKETS = ['t1/d1/plain', 't1/d1/versioned', 't1/d2/plain', 't2/d3/versioned'];
const NOTHING = { bytes: 0, stored: 0, objects: 0 };

describe.each(ENGINES)('usage on the %s engines', (engine) => {
  let aws;
  beforeAll(async () => {
    aws = engine === 'aws' ? await startAws() : undefined;
  });
  afterAll(() => aws?.stop());

  test.for([Number(process.env.SKEP_TEST_SEED ?? 1)])(
    'equals a recount after random work, with every job delivered twice and handlers killed midway (seed %i)',
    { timeout: 600_000 },
    async (seed, { onTestFinished }) => {
      const skep = await startMetered({ aws, set: { 'health.recursiveDeleteDelay': 3600 } });
      onTestFinished(skep.remove);
      const { services, clock } = skep;
      // The order of jobs is not the seed's to decide, so their fates must not draw on the same numbers.
      const [random, fate] = [seeded(seed), seeded(-seed)];
      const make = (place) => skep.make(place, place.endsWith('versioned') ? { 'Policy-Versioning': 'enabled' } : {});
      const object = () => `${random.pick(BUCKETS)}/${random.below(4)}`;
      const body = () => Buffer.alloc(random.below(3000));
      const uploads = [];
      const versions = [];
      async function write(method, headers, place = object()) {
        const response = await skep.send(method, place, { body: body(), headers });
        if (response.status === 201) versions.push([place, response.headers.etag.replaceAll('"', '')]);
        return response;
      }
      const actions = {
        write: () => write('POST'),
        overwrite: () => write('POST', {}, random.pick(versions)?.[0]),
        append: () => write('APPEND'),
        unnamed: () => skep.send('POST', 't1/d1', { body: body() }),
        expiring: () =>
          write('POST', { Lifepoint: `[${new Date(clock.now() + 20 * MINUTE).toUTCString()}] reps=1, [] delete` }),
        rename: () =>
          skep.send('COPY', random.pick(versions.slice(-5))?.[0] ?? object(), { query: `newname=${random.below(6)}` }),
        renameBucket: async () => {
          const place = random.pick(BUCKETS);
          const response = await skep.send('COPY', place, { query: `preserve&newname=moved${random.below(1e6)}` });
          await make(place);
          return response;
        },
        delete: () => skep.send('DELETE', random.pick(versions.slice(-5))?.[0] ?? object()),
        deleteVersion: () => {
          const [place, id] = random.pick(versions.slice(-5)) ?? [object(), '0'.repeat(32)];
          return skep.send('DELETE', place, { query: `version=${id}` });
        },
        async upload() {
          uploads.push(await startUpload(skep, object()));
          await uploads.at(-1).part(2, random.below(3000));
          return uploads.at(-1).part(1, random.below(3000));
        },
        part: () => uploads.at(-1)?.part(1 + random.below(3), random.below(3000)),
        complete: () => uploads.pop()?.complete(1 + random.below(2)),
        abort: () => uploads.pop()?.abort(),
        async deleteContext() {
          const place = random
            .pick(BUCKETS)
            .split('/')
            .slice(0, random.pick([1, 2, 3, 3]))
            .join('/');
          const { uuid } = await skep.get(pathOf(place));
          const response = await skep.delete(place, random.pick(['yes', 'yes', 'now']));
          const restored = random.below(2) && (await skep.manage('POST', `/deleted/${uuid}/restore`));
          for (const bucket of BUCKETS) await make(bucket);
          return restored || response;
        },
        async restore() {
          const listed = await skep.get('/deleted');
          const entry = random.pick(listed.filter(({ state }) => state === 'restorable')) ?? random.pick(listed);
          return entry && skep.manage('POST', `/deleted/${entry.uuid}/restore?newname=back${random.below(1e6)}`);
        },
      };
      let deaths = 0;
      async function deliverBadly() {
        for (const [queue, message] of await dueNow(services)) {
          const doomed = mortalServices(skep, fate.below(fate.pick([4, 16])), fate.below(2) === 1);
          const first = runJob(doomed, queue, message).catch(() => deaths++);
          if (fate.below(2)) await first;
          await Promise.all([first, runJob(services, queue, message), runJob(services, queue, message)]);
          await doomed.relay.flush();
        }
      }

      for (const bucket of BUCKETS) await make(bucket);
      const succeeded = new Set();
      const names = [...Object.keys(actions), 'write', 'write', 'write', 'upload', 'restore'];
      for (
        let step = 0;
        step < (aws ? 90 : 150) || (step < 600 && succeeded.size < Object.keys(actions).length);
        step++
      ) {
        const name = random.pick(names);
        const response = await actions[name]();
        expect(response?.status ?? 200, `${name}: ${response?.text}`).toBeLessThan(500);
        if (response?.status < 300) succeeded.add(name);
        await skep.traffic.flush();
        clock.advance(random.below(random.pick([SECOND, SECOND, 10 * MINUTE])));
        if (step % 31 === 0) await new Batch(services).schedule(rollUpJob, { path: [] }).commit();
        if (step % 6 === 0) await deliverBadly();
        if (step % 50 === 0) await sweep(services);
      }
      expect([...succeeded].sort()).toEqual(Object.keys(actions).sort());
      expect(deaths).toBeGreaterThan(20);

      await sweep(services, { afterStart: true });
      await skep.pass(2 * SECOND);
      const { total, queued, disagreements } = await recount(services);
      expect([queued, disagreements]).toEqual([0, []]);
      expect(total.objects).toBeGreaterThan(0);
      expect(await skep.current('')).toBe(total.bytes);
      // The history must lead to the same level, or averages would drift from what is stored.
      const next = new Date(Math.ceil(clock.now() / MINUTE) * MINUTE);
      clock.set(next.toISOString());
      expect(await skep.get(`/meter/usage/bytesStored?from=${next.toISOString()}&to=2100-01-01`)).toEqual([
        { bytesStored: total.stored },
      ]);

      for (const { name } of await skep.get('/tenants')) if (name !== '_system') await skep.delete(name, 'now');
      for (const wait of [2 * HOUR, DAY, DAY]) await skep.pass(wait);
      expect(await recount(services)).toEqual({ total: NOTHING, queued: 0, disagreements: [] });
      expect([await skep.get('/deleted'), await skep.get('/jobs/dead'), await countBlobs(services)]).toEqual([
        [],
        [],
        0,
      ]);
    },
  );

  test('follows an upload through a resent part, a completion, an abort and a delete', async ({ onTestFinished }) => {
    const skep = await startMetered({ aws });
    onTestFinished(skep.remove);
    await skep.make('t/d/b');
    const [kept, dropped] = [await startUpload(skep, 't/d/b/kept'), await startUpload(skep, 't/d/b/dropped')];
    const steps = [
      [() => kept.part(1, 1000), 1000, 0],
      [() => kept.part(1, 700), 700, 0],
      [() => kept.part(2, 50), 750, 0],
      [() => kept.part(3, 9), 759, 0],
      [() => dropped.part(1, 4000), 4759, 0],
      [() => kept.complete(2), 4750, 1],
      [() => dropped.abort(), 750, 1],
      [() => skep.send('DELETE', 't/d/b/kept'), 0, 0],
    ];
    for (const [act, bytes, objects] of steps) {
      expect((await act()).status).toBeLessThan(300);
      await skep.settle();
      expect(await skep.expectRecountToAgree()).toEqual({ bytes, stored: bytes, objects });
      expect([await skep.current('t/d/b'), await skep.current('t', 'objectsStored')]).toEqual([bytes, objects]);
    }
  });
});

test('a recount allows for queued changes, and names a meter that is wrong', async ({ onTestFinished }) => {
  const skep = await startMetered();
  onTestFinished(skep.remove);
  const path = [await skep.make('t'), await skep.make('t/d'), await skep.make('t/d/b')];
  expectStatus(await skep.write('t/d/b/o', 10), 201);
  await skep.services.relay.flush();
  expect(await recount(skep.services)).toMatchObject({ queued: 1, disagreements: [] });
  await skep.settle();
  await skep.services.table.commit([{ op: 'remove', key: meterAt(path) }]);
  expect((await recount(skep.services)).disagreements).toEqual([
    { what: 'bucket "b"', path, counted: { bytes: 10, stored: 10, objects: 1 }, metered: NOTHING },
  ]);
});
