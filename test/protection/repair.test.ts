import { readdirSync, rmSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Batch } from '../../shared/catalog/batch.ts';
import { holdBlob, stageNewBlob } from '../../shared/catalog/blobs.ts';
import { members } from '../../shared/catalog/keys/nodes.ts';
import { DAY, HOUR } from '../../shared/clock.ts';
import { ConditionFailed, keyIn } from '../../shared/engines/table.ts';
import { SkepError } from '../../shared/errors.ts';
import { listPiecesCall, removePiecesCall } from '../../shared/nodes/calls.ts';
import { createHttpTransport } from '../../shared/nodes/http-transport.ts';
import { loadTopology } from '../../shared/nodes/topology.ts';
import { createSecrets } from '../../shared/secrets.ts';
import { mendBlobs } from '../../storage/blobs/mend.ts';
import { readBlob } from '../../storage/blobs/read-blob.ts';
import { writeBlob } from '../../storage/blobs/write-blob.ts';
import { putObject } from '../../storage/objects/put-object.ts';
import { CONTEXT, clientOf } from '../support/http.ts';
import { eventually } from '../support/skep.ts';
import { bytesOf, flipByte, KIB, MIB, piecesOn, TWO_COPIES, withCluster } from './support.ts';

const LOST_AT_ONCE = { ...TWO_COPIES, 'health.nodeLostSeconds': 0, 'health.orphanGraceSeconds': 0 };
const large = bytesOf(2 * MIB + 3);
const holderOf = async (cluster, name) => {
  const [{ pieces }] = await cluster.sets(name);
  return cluster.nodes.find(({ id }) => id === pieces[0].node);
};

/** A body that stops after its first bytes until it is told to go on, or to fail. */
function pausedBody(content, pauseAt) {
  const gate = {};
  gate.paused = new Promise((resolve) => {
    gate.body = (async function* () {
      yield content.subarray(0, pauseAt);
      await new Promise((resume, fail) => resolve(Object.assign(gate, { resume, fail })));
      yield content.subarray(pauseAt);
    })();
  });
  return gate;
}

const upload = async (cluster, body, wish) =>
  putObject(cluster.nodes[0].running.node, { scope: await cluster.scope(), name: 'slow', headers: [], body, wish });

describe('a node that is away', () => {
  it('is waited for, and then what it held is made again, by the index alone', async () => {
    const scanned = [];
    const wrap = (effects) => {
      const query = (partition, range) => scanned.push(partition.pk) && effects.table.query(partition, range);
      return { ...effects, table: { ...effects.table, query } };
    };
    await withCluster({ nodes: 4, set: { ...TWO_COPIES, 'health.nodeLostSeconds': 12 }, wrap }, async (cluster) => {
      const names = Array.from({ length: 30 }, (_, nth) => `o${nth}`);
      await Promise.all(names.map((name, nth) => cluster.put(name, name, nth % 2 ? 'encoding=3:2&erasurecoded' : '')));
      await cluster.put('large', large, 'encoding=3:2');
      await cluster.heal(1);
      await cluster.nodes[3].stop();
      const left = (await cluster.storedPieces()).length;
      await cluster.heal(2);
      expect((await cluster.storedPieces()).length).toBe(left);
      await cluster.expectContent('large', large);

      scanned.length = 0;
      await cluster.heal(4);
      expect(scanned.filter((pk) => /^[obh]#/.test(pk))).toEqual([]);
      expect((await cluster.storedPieces()).length).toBe(15 * 2 + 16 * 5);
      for (const path of cluster.nodes[3].paths) rmSync(path, { recursive: true });
      await cluster.expectSound();
      expect((await cluster.admin('DELETE', '/api/storage/nodes/node-4')).status).toBe(200);
      expect((await cluster.admin('GET', '/api/storage/health')).json().status).toBe('ok');
      await cluster.nodes[2].stop();
      await cluster.expectContent('large', large);
      for (const name of names) await cluster.expectContent(name, Buffer.from(name));
    })();
  });

  it(
    'is not taken for lost after everything was down',
    withCluster({ set: TWO_COPIES }, async (cluster) => {
      cluster.clock.advance(DAY);
      await cluster.nodes[0].running.beat();
      expect((await loadTopology(cluster.services)).members.map(({ presence }) => presence)).not.toContain('lost');
    }),
  );

  it.each([
    ['a moment', TWO_COPIES],
    ['so long that it was lost', LOST_AT_ONCE],
  ])('for %s loses its stale copies of a deleted bucket, and nothing comes back', (_, set) =>
    withCluster({ set }, async (cluster) => {
      for (let nth = 0; nth < 12; nth++) await cluster.put(`o${nth}`, 'a', nth ? '' : 'encoding=3:2&erasurecoded');
      await cluster.nodes[2].stop();
      expect((await cluster.scsp('DELETE', '/b?recursive=now')).status).toBe(200);
      await cluster.drain();
      await cluster.heal();
      expect(await cluster.storedPieces()).toEqual([]);
      await cluster.nodes[2].start();
      expect(await cluster.storedPieces()).not.toEqual([]);
      await cluster.advance(120_000);
      await cluster.heal();
      expect(await cluster.storedPieces()).toEqual([]);
      await cluster.scsp('POST', '/b', { headers: CONTEXT });
      expect((await cluster.nodes[2].scsp('GET', '/b?format=json')).json()).toEqual([]);
      await cluster.expectSound();
    })(),
  );

  it(
    'leaves segments crowded on the rest, until it is back and they are spread again',
    withCluster({ volumes: 3, set: LOST_AT_ONCE }, async (cluster) => {
      await cluster.put('x', large, 'encoding=3:2');
      const nodesOf = async () => new Set((await cluster.sets('x'))[0].pieces.map(({ node }) => node));
      await cluster.nodes[2].stop();
      await cluster.heal();
      expect(await nodesOf()).toEqual(new Set(['node-1', 'node-2']));
      expect((await cluster.admin('GET', '/api/storage/health')).json().shortBlobs).toBe(1);
      await cluster.nodes[2].start();
      await cluster.heal();
      expect((await nodesOf()).size).toBe(3);
      await cluster.expectContent('x', large);
      await cluster.expectSound();
    }),
  );

  it(
    'with the only copy keeps it, however long it is lost',
    withCluster({ nodes: 2, set: { ...LOST_AT_ONCE, 'policy.replicas': 'min:1 default:1' } }, async (cluster) => {
      await cluster.put('x', large);
      const holder = await holderOf(cluster, 'x');
      await holder.stop();
      await cluster.heal();
      await cluster.pass('scrub');
      const answer = await cluster.scsp('GET', '/b/x');
      expect([answer.status, answer.text]).toEqual([503, expect.stringContaining('"x" has too few copies')]);
      await holder.start();
      await cluster.heal();
      await cluster.expectContent('x', large);
      await cluster.expectSound();
    }),
  );
});

describe('a repair', () => {
  it(
    'that runs on every node at once leaves one result, and no stray piece',
    withCluster({ set: TWO_COPIES }, async (cluster) => {
      await cluster.put('x', large, 'encoding=3:2');
      const [{ id, pieces }] = await cluster.sets('x');
      for (const { file } of pieces.slice(0, 2)) rmSync(file);
      await Promise.all(cluster.nodes.map(({ running }) => mendBlobs(running.node, [{ id, verify: true }])));
      await cluster.expectSound();
      await cluster.expectContent('x', large);
    }),
  );

  it(
    'does not break a read that began before the conversion of its blob',
    withCluster({ set: TWO_COPIES }, async (cluster) => {
      const content = bytesOf(3 * MIB);
      await cluster.put('x', content, `encoding=3:2&segmentwidth=${64 * KIB}`);
      const { blob } = await cluster.version('x');
      const { node } = cluster.nodes[0].running;
      // Its first stripe needs only the last data segment, so the others are opened when they have gone.
      const reader = readBlob(node, blob, 128 * KIB);
      const chunks = [(await reader.next()).value];
      await mendBlobs(node, [{ id: blob.id, to: { copies: 2 } }]);
      await cluster.drain();
      for await (const chunk of reader) chunks.push(chunk);
      expect(Buffer.concat(chunks).equals(content.subarray(128 * KIB))).toBe(true);
    }),
  );

  it(
    'never trims away the one sound copy',
    withCluster({ set: { 'policy.replicas': 'min:3 default:3' } }, async (cluster) => {
      await cluster.put('x', large);
      for (const { file } of (await cluster.sets('x'))[0].pieces.slice(0, 2)) flipByte(file, 1000);
      await cluster.set({ 'policy.replicas': 'min:1 default:1' });
      await cluster.expectSound();
      expect(await cluster.form('x')).toBe('1 copies');
      await cluster.expectContent('x', large);
    }),
  );
});

describe('the search for orphans', () => {
  const wish = { encoding: { k: 2, p: 1 }, segmentBytes: MIB };
  const content = bytesOf(7 * MIB);

  it(
    'spares an upload of many sets that is alive, however slow',
    withCluster({ set: LOST_AT_ONCE }, async (cluster) => {
      const gate = pausedBody(content, 4.5 * MIB);
      const written = upload(cluster, gate.body, wish);
      await gate.paused;
      await cluster.advance(DAY);
      await cluster.pass('orphans');
      expect((await cluster.storedPieces()).length).toBe(6);
      gate.resume();
      await written;
      await cluster.advance(DAY);
      await cluster.expectSound();
      await cluster.expectContent('slow', content);
    }),
  );

  it(
    'finds nothing left of an upload whose client dropped',
    withCluster({ set: TWO_COPIES }, async (cluster) => {
      for (const each of [wish, undefined]) {
        const gate = pausedBody(content, 5.5 * MIB);
        const written = upload(cluster, gate.body, each);
        await gate.paused;
        gate.fail(new SkepError('incompleteBody', 'It dropped.'));
        await expect(written).rejects.toThrow('It dropped.');
      }
      await cluster.expectSound();
      expect(await cluster.storedPieces()).toEqual([]);
      await eventually(() =>
        expect(cluster.nodes.flatMap(({ paths }) => paths.flatMap((path) => readdirSync(`${path}/tmp`)))).toEqual([]),
      );
    }),
  );

  it(
    'spares pieces that await their commit, collects them when their writer has gone, and refuses its late commit',
    withCluster({ set: LOST_AT_ONCE }, async (cluster) => {
      const { node } = cluster.nodes[0].running;
      const request = { scope: await cluster.scope(), name: 'x' };
      const blobs = [await writeBlob(node, [large], request), await writeBlob(node, [content], { ...request, wish })];
      await cluster.advance(120_000);
      await cluster.pass('orphans');
      expect((await cluster.storedPieces()).length).toBe(2 + 4 * 3);

      await cluster.advance(HOUR);
      await cluster.pass('orphans');
      expect(await cluster.storedPieces()).toEqual([]);
      await cluster.advance(DAY);
      await cluster.expectSound();
      const late = new Batch(cluster.services);
      stageNewBlob(late, blobs[0]);
      await expect(late.commit()).rejects.toThrow(ConditionFailed);
      await expect(holdBlob(new Batch(cluster.services), blobs[1])).rejects.toThrow(/deleted/);
    }),
  );

  it(
    'sees every one of 1,233 pieces, small and large',
    withCluster({ nodes: 1, volumes: 1, set: { 'health.orphanGraceSeconds': 0 } }, async (cluster) => {
      const { node } = cluster.nodes[0].running;
      const request = { scope: await cluster.scope(), name: 'x' };
      await cluster.put('kept', large);
      const sizes = Array.from({ length: 1232 }, (_, nth) => (nth < 980 ? 10 : 65 * KIB));
      for (let at = 0; at < sizes.length; at += 112) {
        await Promise.all(sizes.slice(at, at + 112).map((size) => writeBlob(node, [large.subarray(0, size)], request)));
      }
      expect(new Set(await piecesOn(cluster.openVolumes()[0])).size).toBe(1233);
      await cluster.advance(HOUR);
      await cluster.pass('orphans');
      expect((await cluster.storedPieces()).length).toBe(1);
      await cluster.expectContent('kept', large);
    }),
  );
});

describe('a pass over 1,233 objects', () => {
  it(
    'sees every one, and the scrub keeps to its rate',
    withCluster({ nodes: 1, volumes: 1 }, async (cluster) => {
      const [{ node }, scope] = [cluster.nodes[0].running, await cluster.scope()];
      const write = (_, nth) => putObject(node, { scope, name: `o${nth}`, headers: [], body: [large.subarray(0, 1)] });
      await Promise.all(Array.from({ length: 1233 }, write));
      const passOf = async (name) =>
        (await cluster.admin('GET', '/api/storage/health')).json().passes.find(({ kind }) => kind === name);
      await cluster.pass('policy');
      expect(await passOf('policy')).toMatchObject({ running: false, counts: { versions: 1233, changed: 0 } });

      // At this rate one small piece takes 2,500 seconds.
      await cluster.set({ 'health.scrubMegabytesPerSecond': 0.0001 });
      await cluster.pass('scrub');
      await cluster.advance(2_000_000);
      await cluster.drain();
      expect(await passOf('scrub')).toMatchObject({ running: true, counts: { blobs: 1 } });
      await cluster.set({ 'health.scrubMegabytesPerSecond': 1e9 });
      await cluster.advance(600_000);
      await cluster.drain();
      expect(await passOf('scrub')).toMatchObject({ running: false, counts: { blobs: 1233 } });
    }),
  );
});

describe('the peer port', () => {
  it(
    'serves nothing without the cluster key, and no path but a piece',
    withCluster({ nodes: 1, volumes: 1 }, async (cluster) => {
      await cluster.put('x', 'secret');
      const { services, clock } = cluster;
      const { id, volume } = (await cluster.sets('x'))[0].pieces[0];
      const member = (await services.table.get(keyIn(members, 'node-1'))).value;
      for (const method of ['GET', 'PUT']) {
        expect((await clientOf(member.peerUrl)(method, `/pieces/${volume}/${id}?start=0&end=6`)).status).toBe(403);
      }
      const stranger = createHttpTransport({ clock, secrets: createSecrets(Buffer.alloc(32)) });
      await expect(stranger.call(member, listPiecesCall, { volume })).rejects.toMatchObject({ kind: 'accessDenied' });
      const pieces = [{ id: '../../volume.json', volume }];
      await expect(services.transport.call(member, removePiecesCall, { pieces })).rejects.toThrow(
        /not the id of a piece/,
      );
    }),
  );
});
