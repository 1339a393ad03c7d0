// Skep against any S3 peers, in interleaved rounds. --static names a plain web server that takes PUT, as a ceiling for reads.
import { randomBytes } from 'node:crypto';
import { Pool } from 'undici';
import { heapAndBuffers } from '../test/support/metrics.ts';
import { drainSeconds, startContender } from './support/cluster.ts';
import { closedLoop, percentile, verified, wrk } from './support/load.ts';
import { dispatch, s3Client } from './support/s3-client.ts';

const MIB = 1024 * 1024;
const [SMALL, LARGE, FOLDERS, READ_SET] = [4096, 64 * MIB, 20, 1000];
const noise = randomBytes(LARGE + MIB);
const content = (index, size) => noise.subarray(index % MIB, (index % MIB) + size);
const readSet = (stored, pathOf) =>
  Array.from({ length: READ_SET }, (_, n) => pathOf(Math.floor((n * stored) / READ_SET)));

async function smallObjects({ s3, endpoint, skep }, bucket, seconds) {
  const path = (index) => `${bucket}/small/${index}`;
  const put = await closedLoop({ width: 32, seconds }, (index) =>
    s3.send('PUT', path(index), { body: content(index, SMALL) }),
  );
  const drain = skep && (await drainSeconds(skep));
  await closedLoop({ width: 32, count: READ_SET }, (n) => {
    const index = Math.floor((n * put.done) / READ_SET);
    return verified(content(index, SMALL), (onData) => s3.send('GET', path(index), { onData }));
  });
  const get = await wrk(
    endpoint,
    readSet(put.done, (index) => s3.presign(path(index))),
    { connections: 32, seconds },
  );
  return {
    '4 KiB PUT/s, 32 at once': put.rate,
    '  p99, ms': put.p99,
    '  seconds until the queue is empty': drain,
    '  PUT/s, counting that time': put.done / (put.done / put.rate + (drain ?? 0)),
    '4 KiB GET/s, by wrk': get.rate,
  };
}

async function largeObjects({ s3, endpoint }, bucket, seconds) {
  const path = (index) => `${bucket}/large/${index}`;
  const put = await closedLoop({ width: 2, count: 8 }, (index) =>
    s3.send('PUT', path(index), { body: content(index, LARGE) }),
  );
  for (const index of [0, 7])
    await verified(content(index, LARGE), (onData) => s3.send('GET', path(index), { onData }));
  const get = await wrk(
    endpoint,
    Array.from({ length: 8 }, (_, index) => s3.presign(path(index))),
    { connections: 2, seconds },
  );
  for (let index = 0; index < 8; index++) await s3.send('DELETE', path(index));
  return { '64 MiB PUT, MiB/s': (put.rate * LARGE) / MIB, '64 MiB GET by wrk, MiB/s': get.bytesPerSecond / MIB };
}

async function folderListing({ s3, tree }) {
  const { p50 } = await closedLoop({ width: 1, count: 300 }, async () => {
    const text = await s3.send('GET', tree, { query: 'delimiter=%2F&list-type=2' });
    if (text.match(/<Prefix>folder-/g)?.length !== FOLDERS) throw new Error('A listing returned the wrong folders.');
  });
  return { 'Listing 20 folders, ms': p50 };
}

async function overScsp({ skep }, bucket, seconds) {
  if (!skep) return {};
  const pool = new Pool(skep.run.scsp, { connections: 32 });
  const headers = { cookie: `token=${skep.token}` };
  const path = (index) => `${bucket}/scsp/${index}`;
  const put = await closedLoop({ width: 32, seconds }, (index) =>
    dispatch(pool, { method: 'POST', path: path(index), headers, body: content(index, SMALL) }),
  );
  await drainSeconds(skep);
  await verified(content(1, SMALL), (onData) => dispatch(pool, { method: 'GET', path: path(1), headers }, onData));
  await pool.close();
  const get = await wrk(skep.run.scsp, readSet(put.done, path), { connections: 32, seconds, headers });
  return { '4 KiB SCSP POST/s': put.rate, '4 KiB SCSP GET/s, by wrk': get.rate };
}

async function staticReads(endpoint, bucket, seconds) {
  const pool = new Pool(endpoint);
  const path = (index) => `${bucket}/${index}`;
  await closedLoop({ width: 8, count: READ_SET }, (index) =>
    dispatch(pool, { method: 'PUT', path: path(index), body: content(index, SMALL) }),
  );
  await pool.close();
  return { '4 KiB GET/s, by wrk': (await wrk(endpoint, readSet(READ_SET, path), { connections: 32, seconds })).rate };
}

const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en');

function printTable(results) {
  const [ours, ...others] = Object.keys(results);
  const median = (name, measure) => results[name][measure] && percentile(results[name][measure], 0.5);
  const cell = (name, measure, values = results[name][measure]) =>
    values ? `${figure(median(name, measure))} (${figure(Math.min(...values))} to ${figure(Math.max(...values))})` : '';
  const line = (cells) => console.log(`| ${cells.join(' | ')} |`);
  line(['Median (range)', ours, ...others.flatMap((name) => [name, `${ours} / ${name}`])]);
  line(Array(2 + 2 * others.length).fill('---'));
  for (const measure of Object.keys(results[ours])) {
    const ratio = (name) => (median(name, measure) ? figure(median(ours, measure) / median(name, measure)) : '');
    line([measure, cell(ours, measure), ...others.flatMap((name) => [cell(name, measure), ratio(name)])]);
  }
}

function peerFrom(text) {
  const [, name, endpoint, key, secret] = /^([^=]+)=([^,]+),([^,]+),(.+)$/.exec(text) ?? [];
  if (!name) throw new Error('Write a peer as NAME=ENDPOINT,KEY,SECRET.');
  return { name, endpoint, s3: s3Client({ endpoint, key, secret }) };
}

/** Runs every measure on every contender, and prints the table. `clusters` maps a name to the options of a Skep. */
export async function compare(clusters, { quick, peer = [], static: staticServer, rounds = quick ? 1 : 3 }) {
  const seconds = quick ? 3 : 6;
  const contenders = [];
  for (const [name, options] of Object.entries(clusters)) {
    const skep = await startContender(options);
    contenders.push({ name, skep, endpoint: skep.endpoint, s3: skep.s3 });
  }
  contenders.push(...peer.map(peerFrom));
  const results = Object.fromEntries(contenders.map(({ name }) => [name, {}]));
  const note = (name, figures) => {
    results[name] ??= {};
    for (const [measure, value] of Object.entries(figures)) {
      if (value !== undefined) results[name][measure] = [...(results[name][measure] ?? []), value];
    }
  };
  const run = randomBytes(4).toString('hex');
  for (const contender of contenders) {
    contender.tree = `/tree-${run}`;
    await contender.s3.send('PUT', contender.tree);
    const fill = (index) =>
      contender.s3.send('PUT', `${contender.tree}/folder-${index % FOLDERS}/${index}`, { body: content(0, 16) });
    await closedLoop({ width: 32, count: FOLDERS * 250 }, fill);
  }
  for (let round = 0; round < Number(rounds); round++) {
    const bucket = `/load-${run}-${round}`;
    for (const { s3 } of contenders) await s3.send('PUT', bucket);
    for (const measure of [smallObjects, overScsp, largeObjects, folderListing]) {
      for (const contender of contenders) note(contender.name, await measure(contender, bucket, seconds));
    }
    if (staticServer) note('static', await staticReads(staticServer, bucket, seconds));
    for (const { name, skep } of contenders) {
      if (skep) note(name, { 'Heap and buffers after the load, MiB': (await heapAndBuffers(skep.run.metrics)) / MIB });
    }
  }
  printTable(results);
  for (const { s3, skep } of contenders) await Promise.all([s3.close(), skep?.remove()]);
}

export default (options) => compare({ Skep: {} }, options);
