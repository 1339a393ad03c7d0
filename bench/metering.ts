// A month's usage by bucket for 1,000 buckets, after few requests and after many, and how far `current` lags under load.
import { setTimeout } from 'node:timers/promises';
import { inBatches } from '../shared/batches.ts';
import { Batch } from '../shared/catalog/batch.ts';
import { createContext } from '../shared/catalog/contexts.ts';
import { rootScope } from '../shared/catalog/scope.ts';
import { DAY, HOUR, MINUTE } from '../shared/clock.ts';
import { meterJob } from '../shared/jobs/metering.ts';
import { sampleOfChange, TRAFFIC_METRICS } from '../shared/metering/sample.ts';
import { startInProcess } from '../test/support/in-process.ts';
import { startContender } from './support/cluster.ts';
import { closedLoop, percentile } from './support/load.ts';

const JUNE = Date.UTC(2026, 5, 1);
const SIZE = 4096;
const MONTH = 'from=2026-06-01T00:00Z&to=2026-07-01T00:00Z';
const QUERIES = {
  'bytes in': `bytesIn/children?${MONTH}`,
  'average storage': `bytesSize/children?${MONTH}`,
  'average storage, 30 days from 09:00': 'bytesSize/children?from=2026-06-01T09:00Z&to=2026-07-01T09:00Z',
  'average storage by day': `bytesSize/children?${MONTH}&groupBy=day`,
  'average storage as CSV': `bytesSize/children?${MONTH}&format=csv`,
};

/** Hands metering what nodes would have: `requests` writes to each bucket in one minute of every `everyHours`. */
async function monthOfUse({ buckets, everyHours, requests }) {
  let time = JUNE;
  const clock = {
    now: () => time,
    sleep: (milliseconds, signal) => setTimeout(milliseconds, 0, { signal }).catch(() => 0),
  };
  const skep = await startInProcess({ clock });
  const { services } = skep;
  const tenant = await createContext(services, await rootScope(services), { name: 't' });
  const domain = await createContext(services, tenant, { name: 'd' });
  const paths = [];
  await closedLoop({ width: 32, count: buckets }, async (index) => {
    paths.push((await createContext(services, domain, { name: `bucket-${index}` })).path);
  });
  let metered = 0;
  for (let day = 0; day < 30; day++) {
    const entries = paths.flatMap((path) =>
      Array.from({ length: 24 / everyHours }, (_, index) => {
        const bytes = requests * SIZE;
        const sample = sampleOfChange(time + index * everyHours * HOUR + 7 * MINUTE, {
          bytes,
          stored: bytes,
          objects: requests,
        });
        sample[TRAFFIC_METRICS.bytesIn] = bytes;
        sample[TRAFFIC_METRICS.opCount] = requests;
        return { path, sample };
      }),
    );
    metered += entries.length * requests;
    const batch = new Batch(services);
    for (const some of inBatches(entries, (40 * 24) / everyHours)) batch.schedule(meterJob, { entries: some });
    await batch.commit();
    time += DAY;
    await skep.drain();
    if (day % 5 === 4) await skep.manage('POST', '/maintenance/metering-rollup');
  }
  await skep.drain();
  time += 4 * DAY;
  const ask = (rest) => skep.manage('GET', `/tenants/t/domains/d/meter/usage/${rest}`);
  const rows = (await ask(`opCount/children?${MONTH}`)).json();
  if (rows.length !== buckets || rows.reduce((sum, row) => sum + row.opCount, 0) !== metered)
    throw new Error('The usage is wrong.');
  console.log(`${buckets} buckets, ${metered.toLocaleString('en')} requests metered:`);
  for (const [name, rest] of Object.entries(QUERIES)) {
    const { p50, p99 } = await closedLoop({ width: 1, count: 11 }, async () => {
      if ((await ask(rest)).status !== 200) throw new Error(`The query for ${name} failed.`);
    });
    console.log(`  ${name}: median ${p50.toFixed(0)} ms, slowest ${p99.toFixed(0)} ms`);
  }
  await skep.remove();
}

/** From the answer to a write until `current` shows it, while other writes run flat out. */
async function lagUnderLoad(seconds) {
  const skep = await startContender();
  const body = Buffer.alloc(SIZE);
  for (const bucket of ['/load', '/probe']) await skep.s3.send('PUT', bucket);
  const load = closedLoop({ width: 32, seconds }, (index) => skep.s3.send('PUT', `/load/${index}`, { body }));
  const current = '/tenants/_system/domains/skep/buckets/probe/meter/usage/objectsStored/current';
  const lags = [];
  await closedLoop({ width: 1, seconds }, async (index) => {
    await skep.s3.send('PUT', `/probe/${index}`, { body });
    const written = performance.now();
    while ((await skep.manage('GET', current)).json()[0].objectsStored <= index) {
      if (performance.now() - written > MINUTE) throw new Error('A write was never metered.');
      await setTimeout(20);
    }
    lags.push(performance.now() - written);
  });
  const { rate } = await load;
  const [median, longest] = [0.5, 1].map((share) => percentile(lags, share).toFixed(0));
  console.log(`Lag of current usage at ${rate.toFixed(0)} PUT/s: median ${median} ms, longest ${longest} ms`);
  await skep.s3.close();
  await skep.remove();
}

export default async function ({ quick }) {
  if (!quick) await monthOfUse({ buckets: 1000, everyHours: 24, requests: 1 });
  await monthOfUse({ buckets: 1000, everyHours: quick ? 24 : 3, requests: 5000 });
  await lagUnderLoad(quick ? 4 : 15);
}
