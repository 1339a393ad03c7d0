import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { open as openFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { HOUR } from '../../shared/clock.ts';
import { SkepError } from '../../shared/errors.ts';
import { recount } from '../../shared/metering/recount.ts';
import { writeBlob } from '../../storage/blobs/write-blob.ts';
import { eventually } from '../support/skep.ts';
import { bytesOf, KIB, MIB, piecesOn, TWO_COPIES, withCluster } from './support.ts';

const large = bytesOf(3 * MIB + 1);
const filesUnder = (folder) =>
  readdirSync(folder, { recursive: true }).flatMap((name) =>
    statSync(join(folder, name)).isFile() ? [join(folder, name)] : [],
  );
const bytesUnder = (folder) => filesUnder(folder).reduce((sum, file) => sum + statSync(file).size, 0);
const nodesOf = async (cluster) => (await cluster.admin('GET', '/api/storage/nodes')).json()._embedded.nodes;
const volumeAt = async (cluster, path) =>
  (await nodesOf(cluster))
    .flatMap(({ volumes }) => volumes)
    .find((volume) => volume.path === path && volume.state !== 'abandoned');
const act = (cluster, action, { id }) => cluster.admin('POST', `/api/storage/volumes/${id}/${action}`);

/** Real volumes on a disk that seems to be this small. */
const diskOf = (capacityBytes) => (path, id, open) =>
  open(path, id, { measure: async () => ({ capacityBytes, freeBytes: capacityBytes - bytesUnder(path) }) });

/** Real volumes, whose writers fail as `fault` says once they have taken `after` bytes. */
function faultyDisks(fault) {
  return async (path, id, open) => {
    const volume = await open(path, id);
    function create(piece, purpose) {
      const writer = volume.create(piece, purpose);
      const { kind, after } = fault(piece, path) ?? {};
      let taken = 0;
      const fail = () => Promise.reject(new SkepError(kind, 'The disk failed.'));
      function write(chunk) {
        taken += chunk.length;
        return kind && taken > after ? fail() : writer.write(chunk);
      }
      return { write, finish: kind ? fail : writer.finish, abort: writer.abort };
    }
    return { ...volume, create };
  };
}

describe('a full volume', () => {
  it.each([
    ['large', 400 * KIB],
    ['small', 30 * KIB],
  ])('refuses a %s write with 507, allows deletes, and then takes writes', (_, size) =>
    withCluster({ nodes: 1, volumes: 1, open: diskOf(2 * MIB) }, async (cluster) => {
      let [count, answer] = [0];
      do {
        answer = await cluster.scsp('POST', `/b/o${count++}`, { body: bytesOf(size) });
        await cluster.beat();
      } while (answer.status === 201 && count < 100);
      expect([answer.status, answer.headers['castor-system-error-token']]).toEqual([507, 'ClusterOutOfSpace']);
      await cluster.expectContent('o0', bytesOf(size));
      for (let nth = 0; nth < count / 2; nth++) expect((await cluster.scsp('DELETE', `/b/o${nth}`)).status).toBe(200);
      await cluster.drain();
      await cluster.put('again', bytesOf(size));
      await cluster.expectSound();
    })(),
  );

  it(
    'is not waited for by a write that plainly cannot fit',
    withCluster({ nodes: 1, volumes: 1, open: diskOf(2 * MIB) }, async (cluster) => {
      const body = { [Symbol.iterator]: () => expect.fail('The body was read.') };
      const written = writeBlob(cluster.nodes[0].running.node, body, {
        scope: await cluster.scope(),
        name: 'x',
        size: 99 * MIB,
      });
      await expect(written).rejects.toMatchObject({ status: 507 });
    }),
  );

  it.each([
    ['at once', 0],
    ['half way', 600 * KIB],
    ['at its sync', Number.POSITIVE_INFINITY],
  ])('that refuses the third segment %s leaves no segment behind', (_, after) => {
    const open = faultyDisks((piece) => piece.split('.')[1] === '2' && { kind: 'outOfSpace', after });
    return withCluster({ open }, async (cluster) => {
      for (const body of [large, 'small']) {
        expect((await cluster.scsp('POST', '/b/x?encoding=3:2&erasurecoded', { body })).status).toBe(507);
      }
      expect(await cluster.storedPieces()).toEqual([]);
      const unfinished = () =>
        cluster.nodes.flatMap(({ paths }) => paths.flatMap((path) => readdirSync(join(path, 'tmp'))));
      await eventually(() => expect(unfinished()).toEqual([]));
    })();
  });
});

describe('a volume that fails during a write', () => {
  it(
    'in one early sync is not trusted because a later one succeeds',
    withCluster({ nodes: 1, volumes: 1 }, async (cluster) => {
      const file = await openFile(import.meta.filename);
      const sync = vi.spyOn(Object.getPrototypeOf(file), 'datasync').mockRejectedValueOnce(new Error('EIO'));
      onTestFinished(() => sync.mockRestore());
      await file.close();
      expect((await cluster.scsp('POST', '/b/x', { body: bytesOf(12 * MIB) })).status).toBe(503);
      expect(sync).toHaveBeenCalledOnce();
      expect(await cluster.storedPieces()).toEqual([]);
    }),
  );

  it.each([0, 600 * KIB, Number.POSITIVE_INFINITY])('after %d bytes is made up for before the answer', (after) => {
    const open = faultyDisks((_, path) => path.endsWith('node-2-1') && { kind: 'unavailable', after });
    return withCluster(
      { nodes: 4, volumes: 1, open, set: { 'policy.replicas': 'min:3 default:3' } },
      async (cluster) => {
        for (const [nth, query] of ['', '', 'encoding=1:2&erasurecoded', 'encoding=1:2&erasurecoded'].entries()) {
          const body = nth % 2 ? large : Buffer.from('small');
          await cluster.put('x', body, query);
          expect((await cluster.sets('x'))[0].pieces.map(({ node }) => node).sort()).toEqual([
            'node-1',
            'node-3',
            'node-4',
          ]);
          await cluster.expectContent('x', body);
        }
        await cluster.expectSound();
      },
    )();
  });
});

describe('a folder', () => {
  it(
    'whose disk is not mounted is refused by name, and used again once it is',
    withCluster({ nodes: 1 }, async (cluster) => {
      const [node] = cluster.nodes;
      const [path] = node.paths;
      for (let nth = 0; nth < 16; nth++) await cluster.put(`o${nth}`, 'a');
      await node.stop();
      renameSync(path, `${path}.disk`);
      mkdirSync(path);
      await node.start();
      expect((await nodesOf(cluster))[0].problems).toEqual([
        expect.stringContaining(`${path} is empty, but has held data`),
      ]);
      await cluster.put('meanwhile', large);
      expect(readdirSync(path)).toEqual([]);

      renameSync(`${path}.disk`, path);
      await cluster.beat();
      expect((await nodesOf(cluster))[0].problems).toEqual([]);
      await cluster.expectSound();
    }),
  );

  it(
    'that is left out while it is being drained is reported',
    withCluster({ nodes: 1, volumes: 2 }, async (cluster) => {
      const [node] = cluster.nodes;
      for (let nth = 0; nth < 16; nth++) await cluster.put(`o${nth}`, 'a');
      const path = node.paths[1];
      await act(cluster, 'retire', await volumeAt(cluster, path));
      await node.stop();
      node.paths.pop();
      await node.start();
      expect((await nodesOf(cluster))[0].problems).toEqual([
        expect.stringContaining(`${path} has held data, and ${node.id} was started without it`),
      ]);
    }),
  );

  it(
    'that is wiped while its node runs is rebuilt elsewhere, and becomes a volume only when an operator says so',
    withCluster({ nodes: 2, set: { ...TWO_COPIES, 'health.nodeLostSeconds': 0 } }, async (cluster) => {
      await cluster.put('x', large);
      const { file } = (await cluster.sets('x'))[0].pieces[0];
      const path = join(file, '../../..');
      const volume = await volumeAt(cluster, path);
      expect((await act(cluster, 'replace', volume)).status).toBe(409);
      for (const name of readdirSync(path)) rmSync(join(path, name), { recursive: true });
      await cluster.heal();
      await cluster.expectSound();
      expect(readdirSync(path)).toEqual([]);

      expect((await act(cluster, 'replace', volume)).status).toBe(200);
      await cluster.beat();
      expect(await volumeAt(cluster, path)).toMatchObject({ status: 'online', state: 'active' });
      expect((await cluster.admin('GET', '/api/storage/health')).json().status).toBe('ok');
    }),
  );

  it(
    'that has lost only its store of small pieces has them made again',
    withCluster({ nodes: 2, volumes: 1, set: TWO_COPIES }, async (cluster) => {
      await cluster.put('x', 'small');
      await cluster.heal(1);
      await cluster.nodes[1].stop();
      rmSync(join(cluster.nodes[1].paths[0], 'small.mdb'));
      await cluster.nodes[1].start();
      await cluster.heal(1);
      await cluster.expectSound();
    }),
  );

  it.each([
    ['other files', (path) => rmSync(join(path, 'volume.json')), /has held data/],
    ['a broken stamp', (path) => writeFileSync(join(path, 'volume.json'), '{"format":1,'), /not valid JSON/],
    ['a newer format', (path) => writeFileSync(join(path, 'volume.json'), '{"format":9}'), /Upgrade Skep/],
    ['a broken store', (path) => writeFileSync(join(path, 'small.mdb'), bytesOf(64 * KIB)), /small\.mdb/],
  ])('with %s is named, and the node runs on the rest', (_, spoil, reason) =>
    withCluster({ nodes: 1 }, async (cluster) => {
      const [node] = cluster.nodes;
      await node.stop();
      spoil(node.paths[0]);
      await node.start();
      expect((await nodesOf(cluster))[0].problems).toEqual([expect.stringMatching(reason)]);
      await cluster.put('x', 'a');
    })(),
  );

  it(
    'of another epoch is served, and gives up no orphan until it is adopted',
    withCluster({ nodes: 1, volumes: 1 }, async (cluster) => {
      const [node] = cluster.nodes;
      await cluster.put('x', large);
      await writeBlob(node.running.node, [large], { scope: await cluster.scope(), name: 'written after the backup' });
      await node.stop();
      const stamp = join(node.paths[0], 'volume.json');
      // As an editor on Windows would save it.
      const edited = JSON.stringify({ ...JSON.parse(readFileSync(stamp, 'utf8')), epoch: 'earlier' });
      writeFileSync(stamp, Buffer.from(`\ufeff${edited}\r\n`, 'utf16le'));
      await node.start();
      await cluster.advance(HOUR);
      await cluster.heal();
      await cluster.expectContent('x', large);
      expect(await cluster.check()).toMatchObject({
        orphans: 1,
        problems: [expect.stringContaining('skep volume adopt')],
      });
      expect((await act(cluster, 'retire', await volumeAt(cluster, node.paths[0]))).text).toContain('Adopt it first');
      await act(cluster, 'adopt', await volumeAt(cluster, node.paths[0]));
      await cluster.heal();
      await cluster.expectSound();
    }),
  );
});

describe('a volume that is retired', () => {
  it(
    'is drained of single copies, copies and segments, and takes no more',
    withCluster({ nodes: 3, volumes: 2 }, async (cluster) => {
      const forms = [
        ['', {}],
        ['', { Lifepoint: '[] reps=3' }],
        ['encoding=3:2&erasurecoded', {}],
      ];
      const names = Array.from({ length: 36 }, (_, nth) => `o${nth}`);
      await Promise.all(names.map((name, nth) => cluster.put(name, name, ...forms[nth % 3])));
      const path = cluster.nodes[1].paths[0];
      expect((await act(cluster, 'retire', await volumeAt(cluster, path))).status).toBe(200);
      await cluster.heal(3);
      await cluster.put('later', large, 'encoding=3:2');
      const volume = await volumeAt(cluster, path);
      expect(volume.state).toBe('retired');
      expect(await piecesOn(cluster.openVolumes().find(({ id }) => id === volume.id))).toEqual([]);
      for (const name of names) await cluster.expectContent(name, Buffer.from(name));
      await cluster.expectSound();
    }),
  );

  it(
    'stays until it is adopted, if it is newer than the catalog',
    withCluster({ nodes: 1, volumes: 2 }, async (cluster) => {
      const [{ paths, running }] = cluster.nodes;
      const volume = await volumeAt(cluster, paths[0]);
      await act(cluster, 'retire', volume);
      running.node.held.add(volume.id);
      await cluster.heal(3);
      expect((await volumeAt(cluster, paths[0])).state).toBe('retiring');
      await act(cluster, 'adopt', volume);
      await cluster.heal(3);
      expect((await volumeAt(cluster, paths[0])).state).toBe('retired');
    }),
  );

  it(
    'stays, with its pieces, while they have nowhere to go',
    withCluster({ nodes: 2, volumes: 1, set: TWO_COPIES }, async (cluster) => {
      await cluster.put('x', large);
      const [first, second] = await Promise.all(cluster.nodes.map(({ paths }) => volumeAt(cluster, paths[0])));
      await act(cluster, 'retire', first);
      expect((await act(cluster, 'retire', second)).json().message).toContain('is the last one');
      await cluster.heal(3);
      expect([(await volumeAt(cluster, first.path)).state, await cluster.form('x')]).toEqual(['retiring', '2 copies']);
      await act(cluster, 'reinstate', first);
      await cluster.heal(1);
      await cluster.expectSound();
    }),
  );
});

describe('bytesStored', () => {
  it(
    'is within 2% of what large objects take on disk',
    withCluster({ nodes: 4, set: TWO_COPIES }, async (cluster) => {
      for (const [nth, query] of ['', 'encoding=5:2', `encoding=3:2&segmentsize=${MIB}`].entries())
        await cluster.put(`o${nth}`, large, query);
      const onDisk = cluster.nodes
        .flatMap(({ paths }) => paths)
        .reduce((sum, path) => sum + bytesUnder(join(path, 'pieces')), 0);
      const { stored } = (await recount(cluster.services)).total;
      expect(Math.abs(onDisk / stored - 1)).toBeLessThan(0.02);
      expect(stored / large.length).toBeCloseTo(2 + 7 / 5 + 5 / 3, 3);
    }),
  );
});
