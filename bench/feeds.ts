// Two clusters on this machine: the delay of an idle feed, and a backlog against rclone copying the same objects.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { heapAndBuffers } from '../test/support/metrics.ts';
import { OFFLINE_AWS } from '../test/support/offline-aws.ts';
import { lacks } from '../test/support/prerequisites.ts';
import { PASSWORD } from '../test/support/skep.ts';
import { drainSeconds, startContender } from './support/cluster.ts';
import { closedLoop, percentile, verified } from './support/load.ts';

const MIB = 1024 * 1024;
const FEEDS = '/api/storage/replicationfeeds';
const noise = randomBytes(MIB);
const content = (index) => noise.subarray(index % (MIB - 4096), (index % (MIB - 4096)) + 4096);
const secondsSince = (start) => (performance.now() - start) / 1000;
const show = (label, value, digits = 0) => console.log(`${label.padEnd(62)}${value.toFixed(digits).padStart(10)}`);

/** The target's own default domain gives way to the source's, so that the same S3 paths work on both. */
async function connect(source, target) {
  const json = { name: 'bench', target: { url: target.run.scsp, user: 'admin', password: PASSWORD } };
  const path = `${FEEDS}/${(await source.admin('POST', FEEDS, { json })).json().id}`;
  const health = async () => (await source.admin('GET', `${path}/health`)).json();
  async function until(isReached, onPoll) {
    for (const start = performance.now(); !isReached(await health()); await setTimeout(250)) {
      if (secondsSince(start) > 900) throw new Error(`The feed is stuck: ${JSON.stringify(await health())}`);
      await onPoll?.();
    }
  }
  const drained = (onPoll) => until(({ pending, failing }) => pending + failing === 0, onPoll);
  return { run: (command) => source.admin('POST', `${path}/${command}`), until, drained };
}

const fill = (source, folder, count) =>
  closedLoop({ width: 32, count }, (index) =>
    source.s3.send('PUT', `/bench/${folder}/${index}`, { body: content(index) }),
  );

const sample = (target, path, count) =>
  closedLoop({ width: 8, count: 200 }, (n) => {
    const index = Math.floor((n * (count - 1)) / 199);
    return verified(content(index), (onData) => target.s3.send('GET', `${path}/${index}`, { onData }));
  });

async function idleDelay(source, target, rounds) {
  const delays = [];
  for (let round = 0; round < rounds; round++) {
    await setTimeout(100);
    await source.s3.send('PUT', `/bench/idle/${round}`, { body: content(round) });
    const start = performance.now();
    while (
      !(await target.s3.send('HEAD', `/bench/idle/${round}`).then(
        () => true,
        () => false,
      ))
    ) {
      if (secondsSince(start) > 30) throw new Error('A write did not arrive.');
      await setTimeout(2);
    }
    delays.push(performance.now() - start);
  }
  show('Idle feed, from the answer to a read at the target: median, ms', percentile(delays, 0.5), 1);
  show('  p99, ms', percentile(delays, 0.99), 1);
}

/** Seconds until the objects are at the target, and until its own jobs for them have run too. */
async function backlog(source, target, feed, count) {
  await feed.run('pause');
  await fill(source, `of-${count}`, count);
  await drainSeconds(source);
  const peaks = [0, 0];
  const start = performance.now();
  await feed.run('resume');
  await feed.drained(async () => {
    for (const [side, skep] of [source, target].entries())
      peaks[side] = Math.max(peaks[side], await heapAndBuffers(skep.run.metrics));
  });
  const seconds = secondsSince(start);
  await drainSeconds(target);
  const withJobs = secondsSince(start);
  await sample(target, `/bench/of-${count}`, count);
  show(`Backlog of ${count} objects of 4 KiB: objects/s`, count / seconds);
  show("  counting the target's own jobs", count / withJobs);
  show('  peak heap and buffers of the source, MiB', peaks[0] / MIB);
  show('  peak heap and buffers of the target, MiB', peaks[1] / MIB);
  return seconds;
}

async function rclone(source, target, count) {
  const env = { PATH: process.env.PATH, ...OFFLINE_AWS, RCLONE_CONFIG: '/dev/null' };
  for (const [remote, { endpoint, key, secret }] of Object.entries({ FROM: source, TO: target })) {
    const fields = { TYPE: 's3', PROVIDER: 'Other', ENDPOINT: endpoint, ACCESS_KEY_ID: key, SECRET_ACCESS_KEY: secret };
    for (const [field, value] of Object.entries(fields)) env[`RCLONE_CONFIG_${remote}_${field}`] = value;
  }
  await target.s3.send('PUT', '/copied');
  const start = performance.now();
  await promisify(execFile)('rclone', ['sync', '--transfers', '16', `from:bench/of-${count}`, 'to:copied'], { env });
  const seconds = secondsSince(start);
  await sample(target, '/copied', count);
  show('rclone sync --transfers 16: objects/s', count / seconds);
  return seconds;
}

export default async function ({ quick }) {
  const count = quick ? 3000 : 50_000;
  const [source, target] = await Promise.all([startContender(), startContender()]);
  try {
    await source.s3.send('PUT', '/bench');
    const feed = await connect(source, target);
    await feed.drained();
    await idleDelay(source, target, quick ? 20 : 100);
    await backlog(source, target, feed, count / 5);
    const seconds = await backlog(source, target, feed, count);
    if (!lacks('rclone', 'rclone'))
      show('The feed is faster than rclone by', (await rclone(source, target, count)) / seconds, 1);

    await target.end();
    await fill(source, 'blocking', 1);
    await feed.until(({ overallFeedState }) => overallFeedState === 'Blocked');
    show('Source PUT/s, with the target down', (await fill(source, 'down', count / 5)).rate);
    await drainSeconds(source);
    await source.admin('DELETE', `${FEEDS}/1`);
    await drainSeconds(source);
    show('  with no feed', (await fill(source, 'alone', count / 5)).rate);
  } finally {
    await Promise.all([source.remove(), target.remove()]);
  }
}
