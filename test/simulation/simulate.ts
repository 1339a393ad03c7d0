import { ensureCluster } from '../../shared/catalog/bootstrap.ts';
import { createContext } from '../../shared/catalog/contexts.ts';
import { defaultDomain } from '../../shared/catalog/scope.ts';
import { DAY, SECOND } from '../../shared/clock.ts';
import { newUuid } from '../../shared/ids.ts';
import { createLog } from '../../shared/log.ts';
import { createSecrets } from '../../shared/secrets.ts';
import { createServices } from '../../shared/services.ts';
import { writeSettings } from '../../shared/settings/table.ts';
import { checkBucket, checkCatalog, unfinished, watchBlobs } from './checks.ts';
import { Client } from './client.ts';
import { Contents } from './contents.ts';
import { startFaults } from './faults.ts';
import { operate } from './operator.ts';
import { work } from './workload.ts';
import { Disk } from './world/disk.ts';
import { Machine } from './world/machine.ts';
import { LATE_REQUEST_MILLISECONDS } from './world/network.ts';
import { World } from './world/world.ts';

const CLIENTS = 4;
const REQUESTS_PER_CLIENT = 10;
/** Longer than every grace period and interval. */
const LONG_ENOUGH = 32 * DAY;
const SETTLING_ROUNDS = 12;
/** The sweep and the schedule each come round in this time. */
const ROUND_SECONDS = 6;

const secrets = createSecrets(Buffer.alloc(32));
const log = createLog('silent');

/** The waits are cut to seconds, so that reclamation, collection and rebuilding run while clients do. */
const settingsFor = ({ pick, chance }, isCluster) => ({
  'health.blobGraceSeconds': pick([0, 1, 60]),
  'health.orphanGraceSeconds': pick([0, 0, 2, 600]),
  'health.orphanIntervalSeconds': pick([1, 86_400]),
  'health.nodeLostSeconds': pick([0, 6, 300]),
  'health.recursiveDeleteDelay': pick([1, 2, 604_800]),
  'health.abandonedUploadSeconds': pick([2, 604_800]),
  'health.scrubMegabytesPerSecond': 1000,
  'policy.replicas': isCluster ? 'min:2 max:3 default:2' : 'min:1 max:1 default:1',
  ...(isCluster && chance(0.3) && { 'ec.conversionPercentage': 100, 'ec.convertToPolicy': true }),
});

/** One machine that does everything, as `skep up` does, or three nodes and one or two machines for the handlers. */
function buildMachines(world, shared) {
  const disksOf = (name) => [1, 2].map((nth) => new Disk(world, newUuid(), `${name}/${nth}`));
  if (shared.alone) return [new Machine(world, 'node-1', { disks: disksOf('node-1'), runsHandlers: true, shared })];
  const machines = [
    ...['node-1', 'node-2', 'node-3'].map((name) => new Machine(world, name, { disks: disksOf(name), shared })),
    ...['handlers-1', 'handlers-2']
      .slice(0, world.random.pick([1, 1, 2]))
      .map((name) => new Machine(world, name, { runsHandlers: true, shared })),
  ];
  for (const machine of machines) machine.skew = world.random.below(200) - 100;
  return machines;
}

async function createBuckets(services) {
  const domain = await defaultDomain(services);
  const buckets = [];
  for (const name of ['plain', 'versioned', 'doomed']) {
    const versioned = name === 'versioned';
    const headers = versioned ? [['Policy-Versioning', 'enabled']] : [];
    const { context, path } = await createContext(services, domain, { name, headers });
    const mustBe = name === 'doomed' ? undefined : 'live';
    buckets.push({ name, uuid: context.uuid, path, versioned, mustBe, histories: new Map(), versions: [] });
  }
  return buckets;
}

/** Lets time pass until nothing is left to clear up or repair. */
async function settle(world) {
  for (let round = 0; round < SETTLING_ROUNDS; round++) {
    world.skip(LONG_ENOUGH);
    for (let second = 0; second < ROUND_SECONDS * Math.ceil((round + 1) / 3); second++) {
      await world.scheduler.sleep(SECOND);
      if (!unfinished(world)) return;
    }
  }
}

async function play(world) {
  const { random, scheduler, table, queue, clock } = world;
  const isCluster = random.chance(0.7);
  const shared = { secrets, cluster: await ensureCluster(table, clock, 'skep'), alone: !isCluster };
  const direct = createServices({ ...shared, table, queue, clock, log });
  await writeSettings(direct, settingsFor(random, isCluster));
  const buckets = await createBuckets(direct);
  const machines = buildMachines(world, shared);
  world.coded = isCluster;
  watchBlobs(world);
  await Promise.all(machines.map((machine) => machine.start()));

  const client = new Client(world, new Contents(random));
  const stopFaults = startFaults(world, isCluster);
  const clients = Array.from({ length: CLIENTS }, () => work(client, buckets, REQUESTS_PER_CLIENT));
  await Promise.all([...clients, operate(client, buckets, isCluster)]);
  await scheduler.sleep(random.between(0, 2) * SECOND);
  stopFaults();
  await scheduler.sleep(LATE_REQUEST_MILLISECONDS);
  while (!machines.every((machine) => machine.isWell)) await scheduler.sleep(SECOND);

  // A skip of the clock does not count as silence, so a broken disk must be given up within a round.
  await writeSettings(direct, { 'health.nodeLostSeconds': 1, 'health.blobGraceSeconds': 0 });
  await settle(world);
  const left = unfinished(world);
  // What is unreadable is worse than what is left over, and may be its cause.
  for (const bucket of buckets) await checkBucket(client, bucket);
  if (left) throw left;
  for (const machine of machines) machine.process.die();
  await scheduler.sleep(SECOND);
  await checkCatalog(direct);
}

/** Runs one seed. The world that it returns has a `failure` if a promise was broken. */
export async function simulate(seed, print?) {
  const world = new World(seed, print);
  const fail = (error) => {
    world.failure ??= error;
  };
  let over = false;
  process.on('unhandledRejection', fail);
  play(world)
    .catch(fail)
    .finally(() => {
      over = true;
    });
  await world.scheduler.runUntil(() => over || world.failure).catch(fail);
  // Node reports the rejections that nobody handled only once it gets a turn.
  await new Promise(setImmediate);
  process.off('unhandledRejection', fail);
  return world;
}
