import { restoreContext } from '../shared/catalog/context-deletion.ts';
import { historiesIn, objectsIn } from '../shared/catalog/keys/objects.ts';
import { defaultDomain, findChild, scopeOf } from '../shared/catalog/scope.ts';
import { indexNames } from '../shared/search/feed.ts';
import { CONTEXT } from '../test/support/http.ts';
import { startInProcess } from '../test/support/in-process.ts';
import { closedLoop, percentile } from './support/load.ts';

const FOLDERS = 20;
const HITS = 10;
const NAMES_PER_COMMIT = 50;
const NAMES_PER_STEP = 500;
const MAX_GROWTH = 1.5;

/** A bucket in a Skep of its own, on real sockets. It is filled through the catalog and the indexer, to save time. */
async function openBucket(count) {
  const skep = await startInProcess();
  const { services } = skep;
  await skep.scsp('POST', '/bench', { headers: CONTEXT });
  const scope = await findChild(services, await defaultDomain(services), 'bench');
  const { uuid } = scope.context;
  const nameOf = (index) =>
    `folder-${String(Math.floor((index * FOLDERS) / count)).padStart(2, '0')}/photo-${String(index).padStart(7, '0')}.jpg`;
  const key = (partition, index) => ({ pk: partition(uuid).pk, sk: nameOf(index) });
  const inSteps = (writesOf) =>
    closedLoop({ width: 8, count: count / NAMES_PER_STEP }, async (step) => {
      const changes = Array.from({ length: NAMES_PER_STEP }, (_, at) => writesOf(step * NAMES_PER_STEP + at));
      const made = changes.filter((writes) => writes.length > 0);
      const commits = [];
      for (let at = 0; at < made.length; at += NAMES_PER_COMMIT) {
        commits.push(services.table.commit(made.slice(at, at + NAMES_PER_COMMIT).flat()));
      }
      await Promise.all(commits);
      const names = made.map(([write]) => write.key.sk);
      await indexNames(services, scope, names);
    });
  const headersOf = (index) => [
    ['Content-Type', 'image/jpeg'],
    ['X-Album-Meta', index % (count / HITS) === 0 ? 'rare' : `album-${Math.floor(index / 200)}`],
  ];
  const versionOf = (index) => ({ id: services.nextStamp(), kind: 'named', size: 4096, headers: headersOf(index) });
  await inSteps((index) => [{ op: 'put', key: key(objectsIn, index), value: versionOf(index) }]);

  /** Leaves the tombstone that a real delete does. */
  const deletion = (index, stamp = services.nextStamp()) => [
    { op: 'remove', key: key(objectsIn, index) },
    { op: 'put', key: key(historiesIn, index), value: { stamp, versions: 0, cleared: stamp } },
  ];
  return {
    skep,
    deleteNineInTen: () => inSteps((index) => (index % 10 === 0 ? [] : deletion(index))),
    restore: async () => restoreContext(services, await scopeOf(services, uuid)),
  };
}

const CASES = [
  { title: '20 folders', limit: 5, path: '/bench?format=json&delimiter=/', rows: FOLDERS },
  { title: 'a page of 1,000 names', limit: 25, path: '/bench?format=json&marker=folder-05', rows: 1000 },
  { title: 'a search with 10 hits', limit: 10, path: '/bench?format=json&x-album-meta=rare', rows: HITS },
  { title: 'a recursive delete', method: 'DELETE', path: '/bench?recursive' },
];

async function timeOnce(bucket, { method = 'GET', path, rows }) {
  const start = performance.now();
  const response = await bucket.skep.scsp(method, path);
  const milliseconds = performance.now() - start;
  if (response.status !== 200 || (rows && response.json().length !== rows)) {
    throw new Error(`${method} ${path} gave ${response.status}: ${response.text.slice(0, 200)}`);
  }
  if (method === 'DELETE') await bucket.restore();
  return milliseconds;
}

/** The sizes take turns, so that a busy moment on the machine falls on both. */
async function report(buckets, sizes, state, rounds) {
  console.log(`\n| ${state} | ${sizes.map((size) => size.toLocaleString('en')).join(' | ')} | growth | target | met |`);
  console.log('| --- | ---: | ---: | ---: | --- | --- |');
  for (const measured of CASES) {
    const samples = buckets.map(() => []);
    for (let round = 0; round < rounds; round++) {
      for (const [at, bucket] of buckets.entries()) samples[at].push(await timeOnce(bucket, measured));
    }
    const [small, large] = samples.map((times) => percentile(times, 0.5));
    const { title, limit } = measured;
    const met = large / small < MAX_GROWTH && (!limit || Math.max(small, large) < limit);
    const target = `under ${MAX_GROWTH}x${limit ? `, ${limit} ms` : ''}`;
    const figures = `${small.toFixed(2)} ms | ${large.toFixed(2)} ms | ${(large / small).toFixed(2)}x`;
    console.log(`| ${title} | ${figures} | ${target} | ${met ? 'yes' : 'NO'} |`);
  }
}

export default async function ({ quick }) {
  const sizes = quick ? [20_000, 100_000] : [100_000, 1_000_000];
  const rounds = quick ? 50 : 200;
  const buckets = [];
  try {
    for (const size of sizes) buckets.push(await openBucket(size));
    console.log(`Medians of ${rounds} requests, by the number of objects written to the bucket.`);
    await report(buckets, sizes, 'full', rounds);
    for (const bucket of buckets) await bucket.deleteNineInTen();
    await report(buckets, sizes, 'nine in ten deleted', rounds);
  } finally {
    for (const { skep } of buckets) await skep.remove();
  }
}
