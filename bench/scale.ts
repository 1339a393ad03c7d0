// One node under a steady write load: its rates at 100,000 and 1,000,000 objects, its backlog, and its start-up.
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { Pool } from 'undici';
import { heapAndBuffers } from '../test/support/metrics.ts';
import { drainSeconds, lagSeconds, startContender } from './support/cluster.ts';
import { closedLoop, wrk } from './support/load.ts';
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

export default async function ({ quick }) {
  const [sizes, loadSeconds, largeBytes] = quick
    ? [[10_000, 30_000], 0, 256 * MIB]
    : [[100_000, 1_000_000], 600, 5120 * MIB];
  const skep = await startContender();
  await skep.s3.send('PUT', '/scale');
  let [stored, writingSeconds] = [0, 0];
  const lags = [];
  async function write(limit) {
    const [first, watch] = [stored, setInterval(async () => lags.push(await lagSeconds(skep)), 2000)];
    const result = await closedLoop({ width: 32, ...limit }, (index) =>
      skep.s3.send('PUT', path(first + index), { body }),
    );
    clearInterval(watch);
    stored += result.done;
    writingSeconds += result.done / result.rate;
    return result.rate;
  }
  for (const size of sizes) {
    await write({ count: Math.max(size - stored, 1) });
    const puts = await write({ seconds: 10 });
    await drainSeconds(skep);
    const chosen = Array.from({ length: 20_000 }, () => path(Math.floor(Math.random() * stored)));
    const paths = chosen.map(skep.s3.presign);
    const read = async () => Math.round((await wrk(skep.endpoint, paths, { connections: 32, seconds: 10 })).rate);
    console.log(`At ${size} objects: ${Math.round(puts)} PUT/s, ${await read()} GET/s of random objects`);
    // The first pass finds only what the system has kept in its page cache.
    await closedLoop({ width: 32, count: chosen.length }, (n) => skep.s3.send('GET', chosen[n]));
    console.log(`  ${await read()} GET/s once each of them has been read`);
  }
  if (writingSeconds < loadSeconds) await write({ seconds: loadSeconds - writingSeconds });
  const fifth = (n) => Math.max(...lags.slice((n * lags.length) / 5, ((n + 1) * lags.length) / 5), 0).toFixed(2);
  console.log(
    `${stored} objects in ${Math.round(writingSeconds)} s. Oldest waiting job in each fifth, s: ${[0, 1, 2, 3, 4].map(fifth).join(', ')}`,
  );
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
  await again.remove();
}
