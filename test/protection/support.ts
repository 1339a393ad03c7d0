import { createCipheriv, randomBytes } from 'node:crypto';
import { closeSync, openSync, readSync, statSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { checkCluster } from '../../cli/check/check.ts';
import { startGateway } from '../../cli/fronts.ts';
import { createManagementApi } from '../../functions/api/app.ts';
import { watchHealth } from '../../functions/maintenance/health/watch.ts';
import { runJob } from '../../functions/run-job.ts';
import { startAudit } from '../../shared/audit/audit.ts';
import { leavesOf } from '../../shared/catalog/blobs.ts';
import { ensureCluster } from '../../shared/catalog/bootstrap.ts';
import { findCurrent } from '../../shared/catalog/object-lookup.ts';
import { defaultDomain, findChild } from '../../shared/catalog/scope.ts';
import { ensureFirstAdmin } from '../../shared/identity/first-admin.ts';
import { createLog } from '../../shared/log.ts';
import { createHttpTransport } from '../../shared/nodes/http-transport.ts';
import { loadTopology } from '../../shared/nodes/topology.ts';
import { createSecrets } from '../../shared/secrets.ts';
import { createServices } from '../../shared/services.ts';
import { writeSettings } from '../../shared/settings/table.ts';
import { startListener } from '../../storage/http/server.ts';
import { startNode } from '../../storage/start-node.ts';
import { openVolume } from '../../storage/volumes/disk-volume.ts';
import { pieceFile } from '../../storage/volumes/piece-files.ts';
import { openEngines } from '../support/engines.ts';
import { CONTEXT, clientOf } from '../support/http.ts';
import { dueNow, movableClock } from '../support/in-process.ts';
import { PASSWORD } from '../support/skep.ts';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const TWO_COPIES = { 'policy.replicas': 'min:2 max:16 default:2' };

/** Bytes that look random, and are the same for the same seed. */
export const bytesOf = (size, seed = size) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16, `${seed}`), Buffer.alloc(16)).update(Buffer.alloc(size));

/** Inverts one byte of a file. A negative offset counts from its end. */
export function flipByte(file, offset) {
  const [descriptor, byte] = [openSync(file, 'r+'), Buffer.alloc(1)];
  const at = offset < 0 ? statSync(file).size + offset : offset;
  readSync(descriptor, byte, 0, 1, at);
  writeSync(descriptor, Buffer.from([byte[0] ^ 0xff]), 0, 1, at);
  closeSync(descriptor);
}

export async function piecesOn(volume) {
  const ids = [];
  let cursor;
  do {
    const page = await volume.list(cursor);
    ids.push(...page.ids);
    cursor = page.cursor;
  } while (cursor);
  return ids;
}

/**
 * Several real nodes on real sockets and disks, inside the test's process, with a bucket `b`. No handler runs until
 * `drain` or `heal`. `open` may put faults in front of each volume, and `wrap` in front of the effects.
 */
export async function startCluster({
  nodes: count = 3,
  volumes = 2,
  set = {},
  subclusters = [],
  open,
  wrap = (effects) => effects,
} = {}) {
  const clock = movableClock();
  const engines = await openEngines({ clock });
  const { table, queue, folder } = engines;
  const secrets = createSecrets(randomBytes(32));
  const identity = await ensureCluster(table, clock, 'skep');
  const log = createLog(process.env.SKEP_LOG_LEVEL ?? 'silent');
  const transport = createHttpTransport({ secrets, clock });
  const services = createServices(
    wrap({ table, queue, clock, log, secrets, transport, cluster: identity, alone: true }),
  );
  await writeSettings(services, { 'health.blobGraceSeconds': 0, ...set });
  await ensureFirstAdmin(services, PASSWORD);
  const audit = startAudit(services, join(folder, 'audit.log'));
  const [host, user] = ['127.0.0.1', `admin:${PASSWORD}`];

  const nodes = Array.from({ length: count }, (_, nth) => {
    const id = `node-${nth + 1}`;
    const paths = Array.from({ length: volumes }, (_, volume) => join(folder, `${id}-${volume + 1}`));
    const member = {
      id,
      paths,
      async start() {
        const options = {
          id,
          host,
          volumePaths: paths,
          subcluster: subclusters[nth],
          open: open && ((path, volume) => open(path, volume, openVolume)),
        };
        const running = await startNode({ ...services }, options);
        const gateway = startGateway(running.node, createManagementApi(services), { data: folder });
        const listen = (name) =>
          startListener(services, { name, host, port: 0, front: gateway.fronts[name], observers: [] });
        const [scsp, admin] = [await listen('scsp'), await listen('admin')];
        const stop = async () => {
          member.running = undefined;
          await Promise.all([scsp.stop(), admin.stop()]);
          await Promise.all([gateway.stop(), running.stop()]);
          services.leases.forget();
        };
        Object.assign(member, {
          running,
          stop,
          url: scsp.url,
          scsp: clientOf(scsp.url, { user }),
          admin: clientOf(admin.url, { user }),
        });
      },
    };
    return member;
  });
  for (const node of nodes) await node.start();
  const up = () => nodes.filter(({ running }) => running);
  const openVolumes = () => up().flatMap(({ running }) => [...running.node.volumes.values()]);

  const cluster = {
    services,
    clock,
    nodes,
    folder,
    up,
    openVolumes,
    scsp: (...request) => up()[0].scsp(...request),
    admin: (...request) => up()[0].admin(...request),
    set: (settings) => writeSettings(services, settings),
    async beat() {
      for (const { running } of up()) await running.beat();
      services.leases.forget();
    },
    /** Moves the clock, and lets the nodes be heard at the new time. */
    async advance(milliseconds) {
      clock.advance(milliseconds);
      await cluster.beat();
    },
    async drain() {
      for (let round = 0; round < 10_000; round++) {
        const jobs = await dueNow(services);
        if (jobs.length === 0) return;
        for (const [name, message] of jobs) await runJob(services, name, message);
      }
      throw new Error('The jobs never end.');
    },
    /** What the schedule and the handlers would do in the next few seconds. */
    async heal(rounds = 2) {
      for (let round = 0; round < rounds; round++) {
        await cluster.advance(2500);
        await watchHealth(services);
        await cluster.drain();
      }
    },
    async pass(name) {
      expect((await cluster.admin('POST', `/api/storage/health/${name}`)).status).toBe(200);
      await cluster.drain();
    },
    async put(name, body, query = '', headers = {}) {
      const answer = await cluster.scsp('POST', `/b/${name}${query && `?${query}`}`, { body, headers });
      expect(answer.status, answer.text).toBe(201);
      return answer;
    },
    /** Reads an object through every node that is up. */
    async expectContent(name, body) {
      for (const node of up()) {
        const answer = await node.scsp('GET', `/b/${name}`);
        expect(answer.status, answer.headers['castor-system-error-text']).toBe(200);
        expect(answer.body.equals(body), `${name} through ${node.id}`).toBe(true);
      }
    },
    scope: async (bucket = 'b') => findChild(services, await defaultDomain(services), bucket),
    version: async (name, bucket) => findCurrent(services, (await cluster.scope(bucket)).context.uuid, name),
    /** An object's blobs as their rows have them, each piece with its node and its file. */
    async sets(name, bucket) {
      const { volumes: views } = await loadTopology(services);
      const sets = [];
      for await (const { id, size, layout } of leavesOf(table, (await cluster.version(name, bucket)).blob)) {
        const pieces = layout.pieces.map((piece) => {
          const { node, path, subcluster } = views.get(piece.volume);
          return { ...piece, node, subcluster, file: pieceFile(path, piece.id) };
        });
        sets.push({ id, size, ...layout, pieces });
      }
      return sets;
    },
    /** Such as `2 copies` or `3:2`. */
    async form(name, bucket) {
      const forms = (await cluster.sets(name, bucket)).map(({ coding, pieces }) =>
        coding ? `${coding.k}:${coding.p}` : `${pieces.length} copies`,
      );
      return [...new Set(forms)].join();
    },
    storedPieces: async () => (await Promise.all(openVolumes().map(piecesOn))).flat(),
    // With so little room the check works from its files, as it does on a large cluster.
    check: () => checkCluster(services, false, 3),
    async expectSound() {
      await cluster.drain();
      const { disagreements, orphans, short, deadJobs } = await cluster.check();
      expect({ disagreements, orphans, short, deadJobs }).toEqual({
        disagreements: [],
        orphans: 0,
        short: 0,
        deadJobs: 0,
      });
    },
    async remove() {
      for (const node of up()) await node.stop();
      await Promise.all([audit.stop(), services.relay.flush()]);
      await engines.close();
    },
  };
  expect((await cluster.scsp('POST', '/b', { headers: CONTEXT })).status).toBe(201);
  return cluster;
}

/** Runs a test on a cluster of its own. */
export const withCluster = (options, run) => async () => {
  const cluster = await startCluster(options);
  await run(cluster).finally(() => cluster.remove());
};
