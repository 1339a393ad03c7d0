import { expect, test } from 'vitest';
import { Batch } from '../../shared/catalog/batch.ts';
import { createContext } from '../../shared/catalog/contexts.ts';
import { scopeOf } from '../../shared/catalog/scope.ts';
import { DAY, HOUR, MINUTE } from '../../shared/clock.ts';
import { meterJob, rollUpJob } from '../../shared/jobs/metering.ts';
import { emptySample, sampleOfChange } from '../../shared/metering/sample.ts';
import { usageOver } from '../../shared/metering/usage.ts';
import { startMetered } from '../support/metered.ts';
import { seeded } from '../support/seeded.ts';

async function setUp(onTestFinished, buckets, options) {
  const skep = await startMetered(options);
  onTestFinished(skep.remove);
  const domain = await scopeOf(skep.services, await skep.make('t/d'));
  const paths = [];
  for (let index = 0; index < buckets; index++) {
    paths.push((await createContext(skep.services, domain, { name: `b${index}` })).path);
  }
  const send = (entries) => new Batch(skep.services).schedule(meterJob, { entries }).commit();
  const query = (metric, span) => usageOver(skep.services, { scope: domain, children: true }, metric, span);
  return { skep, paths, send, query };
}

const request = (at, bytesIn) => Object.assign(emptySample(at - (at % MINUTE)), { 1: bytesIn, 3: 1 });

test.for([1, 2, 3])(
  'any range equals a sum over the raw events, late ones too (seed %i)',
  async (seed, { onTestFinished }) => {
    const { skep, paths, send, query } = await setUp(onTestFinished, 3);
    const random = seeded(seed);
    const start = skep.clock.now();
    const events = [];
    for (let step = 0; step < 120; step++) {
      skep.clock.advance(random.below(random.pick([MINUTE, HOUR, step < 90 ? 6 * DAY : HOUR])));
      const at = Math.max(start, skep.clock.now() - random.below(random.pick([1, 1, HOUR, 40 * DAY])));
      const event = {
        at,
        bucket: random.below(3),
        bytes: 1 + random.below(2 ** 42),
        until: at + random.below(skep.clock.now() - at + 1),
      };
      if (random.below(2)) event.until = Infinity;
      events.push(event);
      const change = (time, bytes) => sampleOfChange(time, { bytes, stored: bytes, objects: 0 });
      const samples = [
        change(at, event.bytes),
        request(at, event.bytes),
        ...(event.until < Infinity ? [change(event.until, -event.bytes)] : []),
      ];
      await send(samples.map((sample) => ({ path: paths[event.bucket], sample })));
      if (step % 50 === 49) await skep.runTask('metering-rollup');
    }
    await skep.runTask('metering-retention');
    const now = skep.clock.now();
    for (let round = 0; round < 60; round++) {
      const edge = () => {
        const time = now + HOUR - random.below(random.pick([3 * HOUR, 2 * DAY, now - start + DAY]));
        return time - (time % (time < now - 47 * HOUR ? HOUR : MINUTE));
      };
      const [from, to] = [edge(), edge()].sort((a, b) => a - b);
      const step = random.pick([undefined, DAY, to - from < 4 * DAY ? HOUR : DAY]);
      const [sizes, traffic] = [
        await query('bytesSize', { from, to, step }),
        await query('bytesIn', { from, to, step }),
      ];
      for (let low = from, high; low < Math.min(to, now); low = high) {
        high = step ? Math.min(to, low - (low % step) + step) : to;
        const timestamp = step && new Date(low - (low % step)).toISOString();
        const end = Math.min(high, now);
        for (const bucket of [0, 1, 2]) {
          const own = events.filter((event) => event.bucket === bucket);
          const find = (rows) => rows.find((row) => row.bucket === `b${bucket}` && row.timestamp === timestamp);
          const held = ({ at, until, bytes }) =>
            BigInt(bytes) * BigInt(Math.max(0, Math.min(end, until) - Math.max(low, at)));
          const average = Number(own.reduce((sum, event) => sum + held(event), 0n) / BigInt(end - low));
          expect(Math.abs((find(sizes)?.bytesSize ?? 0) - average)).toBeLessThanOrEqual(1);
          const moved = own.filter(({ at }) => at >= low && at < high).reduce((sum, { bytes }) => sum + bytes, 0);
          expect(find(traffic)?.bytesIn).toBe(moved || undefined);
        }
      }
    }
  },
);

test('ranges that adjoin share no record, wherever they are cut', async ({ onTestFinished }) => {
  const { skep, paths, send, query } = await setUp(onTestFinished, 1);
  const start = skep.clock.now();
  skep.clock.advance(4 * DAY);
  const times = Array.from({ length: 300 }, (_, index) => start + index * 19 * MINUTE);
  await send(times.map((at) => ({ path: paths[0], sample: request(at, 1) })));
  await skep.runTask('metering-rollup');
  await skep.runTask('metering-retention');
  const count = async (from, to) => (await query('bytesIn', { from, to }))[0]?.bytesIn ?? 0;
  for (const cut of times.filter((_, index) => index % 7 === 1).map((at) => at + 30_500)) {
    expect((await count(start, cut)) + (await count(cut, start + 5 * DAY))).toBe(300);
  }
});

test('a roll-up in the middle of a query counts nothing twice', async ({ onTestFinished }) => {
  let interrupt;
  const wrap = (effects) => ({
    ...effects,
    table: {
      ...effects.table,
      async query(partition, range) {
        if (partition.pk.endsWith('#life')) await interrupt?.();
        return effects.table.query(partition, range);
      },
    },
  });
  const { skep, paths, send, query } = await setUp(onTestFinished, 2, { wrap });
  await send(paths.map((path) => ({ path, sample: request(skep.clock.now(), 7) })));
  await skep.drain();
  interrupt = async () => {
    interrupt = undefined;
    await new Batch(skep.services).schedule(rollUpJob, { path: [] }).commit();
    await skep.drain();
  };
  const rows = await query('bytesIn', { from: Date.UTC(2016, 0), to: Date.UTC(2017, 0) });
  expect([interrupt, ...rows.map((row) => row.bytesIn)]).toEqual([undefined, 7, 7]);
});

test('more buckets than a commit or a page holds are all metered, rolled up and dropped', async ({
  onTestFinished,
}) => {
  const { skep, paths, send, query } = await setUp(onTestFinished, 233);
  const from = skep.clock.now();
  await send(paths.map((path) => ({ path, sample: request(from, 3) })));
  await skep.runTask('metering-rollup');
  const rowsOf = async (suffix) =>
    (await skep.services.table.query({ pk: `usage#${paths[0][1]}${suffix}` }, { limit: 999 })).rows;
  expect((await rowsOf('')).map(({ value }) => value.recent.length)).toEqual(Array(233).fill(0));
  expect((await query('bytesIn', { from, to: from + MINUTE })).map((row) => row.bytesIn)).toEqual(Array(233).fill(3));
  await skep.pass(500 * DAY);
  await expect(query('bytesIn', { from, to: from + 100 * DAY, step: HOUR })).rejects.toThrow(/more than 250000 rows/);
  await skep.runTask('metering-retention');
  for (const suffix of ['', '#life', '#month', '#day', '#hour']) expect(await rowsOf(suffix)).toEqual([]);
});
