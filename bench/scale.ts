// A node of 1,000,000 objects: its rates beside a node of 100,000, its backlog under writes, its start-up and its check.
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { Pool } from 'undici';
import { heapAndBuffers } from '../test/support/metrics.ts';
import { runNode } from '../test/support/programs.ts';
import { SKEP } from '../test/support/skep.ts';
import { drainSeconds, lagSeconds, startContender } from './support/cluster.ts';
import { closedLoop, percentile, wrk } from './support/load.ts';
import { dispatch } from './support/s3-client.ts';

const MIB = 1024 * 1024;
const body = randomBytes(4096);
const path = (index) => `/scale/${index % 100}/${index}`;

/** The p99 of one reader, for as long as a large upload runs. */
async function readsBesideUpload(skep, bytes) {
  const [pool, chunk] = [new Pool(skep.run.scsp), randomBytes(MIB)];
  const headers = { cookie: `token=${skep.token}`, 'content-length': `${bytes}` };
  const content = Readable.from(Array(bytes / MIB).fill(chunk), { objectMode: false });
  let uploading = true;
  const upload = dispatch(pool, { method: 'POST', path: '/scale/large', headers, body: content }).finally(
    () => (uploading = false),
  );
  const { p99 } = await closedLoop({ width: 1, until: () => !uploading }, (index) =>
    skep.s3.send('GET', path(index % 1000)),
  );
  await upload;
  await pool.close();
  return p99;
}

/** A node, and the objects that have been written to it. */
async function startStore() {
  const skep = await startContender();
  await skep.s3.send('PUT', '/scale');
  const store = { skep, stored: 0, writingSeconds: 0, lags: [], write, choose };
  async function write(limit) {
    const [first, watch] = [store.stored, setInterval(async () => store.lags.push(await lagSeconds(skep)), 2000)];
    const result = await closedLoop({ width: 32, ...limit }, (index) =>
      skep.s3.send('PUT', path(first + index), { body }),
    );
    clearInterval(watch);
    store.stored += result.done;
    store.writingSeconds += result.done / result.rate;
    await drainSeconds(skep);
    return result.rate;
  }
  function choose() {
    const chosen = Array.from({ length: 20_000 }, () => path(Math.floor(Math.random() * store.stored)));
    return {
      read: async (seconds) =>
        (await wrk(skep.endpoint, chosen.map(skep.s3.presign), { connections: 32, seconds })).rate,
      readEach: () => closedLoop({ width: 32, count: chosen.length }, (n) => skep.s3.send('GET', chosen[n])),
    };
  }
  return store;
}

/** The two take turns, because a machine's speed can halve in the minutes that it takes to fill the larger. */
async function compare(what, pair, rounds, measure) {
  const rates = [[], []];
  for (let round = 0; round < rounds; round++) {
    for (const [side, one] of pair.entries()) rates[side].push(await measure(one));
  }
  const [few, many] = rates.map((all) => Math.round(percentile(all, 0.5)));
  const shares = rates[1].map((rate, round) => Math.round((100 * rate) / rates[0][round]));
  console.log(`${what}: ${few} and ${many} (${Math.round((100 * many) / few)}%; by round ${shares.join(', ')})`);
}

async function checkInSmallHeap(data) {
  const start = performance.now();
  const { code, stdout, stderr } = await runNode(['--max-old-space-size=128', SKEP, 'check', '--data', data], {
    timeout: 0,
  });
  if (code !== 0) throw new Error(`The check failed: ${stdout}${stderr}`);
  console.log(`Check, in a heap of 128 MiB: ${Math.round((performance.now() - start) / 1000)} s for ${stdout}`);
}

export default async function ({ quick }) {
  const [few, many, rounds, loadSeconds, largeBytes] = quick
    ? [10_000, 30_000, 1, 0, 256 * MIB]
    : [100_000, 1_000_000, 5, 600, 5120 * MIB];
  const [small, large] = [await startStore(), await startStore()];
  await large.write({ count: many });
  await small.write({ count: few });
  console.log(`With ${few} and with ${many} objects`);
  const readers = [small.choose(), large.choose()];
  // The first pass finds only what the system has kept in its page cache.
  await compare('GET/s, first pass', readers, 1, ({ read }) => read(10));
  for (const { readEach } of readers) await readEach();
  await compare('GET/s, once each has been read', readers, rounds, ({ read }) => read(4));
  await compare('PUT/s', [small, large], rounds, ({ write }) => write({ seconds: 3 }));
  await small.skep.s3.close();
  await small.skep.remove();

  if (large.writingSeconds < loadSeconds) await large.write({ seconds: loadSeconds - large.writingSeconds });
  const { skep, stored, writingSeconds, lags } = large;
  console.log(`${stored} objects in ${Math.round(writingSeconds)} s. Age of the oldest job in each fifth, s:`);
  const fifths = [0, 1, 2, 3, 4].map((n) => lags.slice((n * lags.length) / 5, ((n + 1) * lags.length) / 5));
  for (const queue of Object.keys(lags[0] ?? {})) {
    const oldest = fifths.map((samples) => Math.max(0, ...samples.map((sample) => sample[queue])).toFixed(2));
    console.log(`  ${queue}: ${oldest.join(', ')}`);
  }
  const { result } = (await skep.manage('POST', '/maintenance/catalog-backup')).json();
  console.log(`The hourly backup is a job of the policy queue. ${result}`);
  console.log(`Heap and buffers: ${Math.round((await heapAndBuffers(skep.run.metrics)) / MIB)} MiB`);
  console.log(
    `p99 of a small read beside a ${largeBytes / MIB} MiB upload: ${(await readsBesideUpload(skep, largeBytes)).toFixed(1)} ms`,
  );
  await skep.s3.close();
  await skep.end();
  await setTimeout(100);
  const start = performance.now();
  const again = await skep.restart();
  console.log(`Start-up: ${Math.round(performance.now() - start)} ms`);
  await again.end();
  await checkInSmallHeap(skep.data);
  await again.remove();
}
