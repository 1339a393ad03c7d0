import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { place, spreadFor, withinSpread } from '../../shared/nodes/placement.ts';
import { bytesOf, MIB, withCluster } from './support.ts';

const content = bytesOf(MIB);
const write = (cluster, query, body = content) => cluster.scsp('POST', `/b/x?${query}`, { body });
const mostSharing = (pieces, level) =>
  Math.max(...pieces.map((a) => pieces.filter((b) => a[level] === b[level]).length));

describe('the protection level', () => {
  it(
    'lets 3 nodes take 3:2 but not 3:1, and 4 nodes 4:2 but not 4:1',
    withCluster({ nodes: 4 }, async (cluster) => {
      expect((await write(cluster, 'encoding=4:2')).status).toBe(201);
      expect(mostSharing((await cluster.sets('x'))[0].pieces, 'node')).toBe(2);
      const refused = await write(cluster, 'encoding=4:1');
      expect([refused.status, refused.headers['castor-system-error-token']]).toEqual([412, 'ProtectionLevel']);
      expect(refused.text).toContain(
        '4:1 needs 5 nodes with 5 volumes, and the cluster can write to 4 nodes with 8 volumes',
      );
      expect((await write(cluster, 'encoding=3:1')).status).toBe(201);
      await cluster.drain();

      await cluster.nodes[3].stop();
      const before = await cluster.storedPieces();
      expect((await write(cluster, 'encoding=3:1')).status).toBe(412);
      expect((await write(cluster, 'encoding=3:1&erasurecoded', 'small')).status).toBe(412);
      expect(await cluster.storedPieces()).toEqual(before);
      expect((await write(cluster, 'encoding=3:2')).status).toBe(201);
      await cluster.expectContent('x', content);
    }),
  );

  it(
    'needs only k + p volumes at the level volume, and never fewer',
    withCluster({ nodes: 2, volumes: 3, set: { 'ec.protectionLevel': 'volume' } }, async (cluster) => {
      expect((await write(cluster, 'encoding=5:1')).status).toBe(201);
      expect(mostSharing((await cluster.sets('x'))[0].pieces, 'volume')).toBe(1);
      expect((await write(cluster, 'encoding=5:2')).text).toContain(
        'needs 7 volumes, and the cluster can write to 6 volumes',
      );
    }),
  );

  it(
    'needs a subcluster for every p segments at that level, and spreads copies over them at any',
    withCluster(
      { nodes: 4, subclusters: ['a', 'a', 'a', 'b'], set: { 'ec.protectionLevel': 'subcluster' } },
      async (cluster) => {
        expect((await write(cluster, 'encoding=3:2')).text).toContain('needs 3 subclusters');
        expect((await write(cluster, 'encoding=2:2')).status).toBe(201);
        expect(mostSharing((await cluster.sets('x'))[0].pieces, 'subcluster')).toBe(2);
        await cluster.set({ 'ec.protectionLevel': 'node' });
        for (let round = 0; round < 8; round++) {
          await cluster.put('y', 'small', '', { Lifepoint: '[] reps=2' });
          expect(mostSharing((await cluster.sets('y'))[0].pieces, 'subcluster')).toBe(1);
        }
      },
    ),
  );

  it(
    'answers once min copies are on disk, unless replicate asks for more, and makes the rest when it can',
    withCluster({ set: { 'policy.replicas': 'min:2 max:16 default:3' }, volumes: 1 }, async (cluster) => {
      await cluster.nodes[2].stop();
      for (const query of ['replicate=immediate', 'replicate=full', 'replicate=3', 'count=3']) {
        expect((await write(cluster, query, 'small')).status).toBe(412);
      }
      expect((await write(cluster, 'replicate=2', 'small')).headers['replica-count']).toBe('2');
      expect((await cluster.admin('GET', '/api/storage/health')).json()).toMatchObject({
        status: 'degraded',
        shortBlobs: 1,
      });
      await cluster.nodes[1].stop();
      expect((await write(cluster, '', 'small')).text).toContain('2 copies need 2 nodes');

      for (const node of cluster.nodes.slice(1)) await node.start();
      await cluster.heal();
      expect(await cluster.form('x')).toBe('3 copies');
      expect((await cluster.admin('GET', '/api/storage/health')).json()).toMatchObject({ status: 'ok', shortBlobs: 0 });
      await cluster.expectSound();
    }),
  );
});

describe('placement', () => {
  it('finds a way whenever there is one, and breaks no rule', () => {
    const nodes = fc.array(
      fc.record({
        subcluster: fc.constantFrom('a', 'b', 'c'),
        free: fc.array(fc.nat(100), { minLength: 1, maxLength: 4 }),
      }),
      { maxLength: 7 },
    );
    const level = fc.constantFrom('subcluster', 'node', 'volume');
    const sound = fc.property(
      nodes,
      level,
      fc.integer({ min: 1, max: 8 }),
      fc.integer({ min: 1, max: 3 }),
      (layout, rule, k, p) => {
        const spots = layout.flatMap(({ subcluster, free }, node) =>
          free.map((freeBytes, nth) => ({ id: `${node}.${nth}`, node, subcluster, freeBytes })),
        );
        const spread = spreadFor(rule, { k, p });
        const chosen = place(spots, { count: k + p, bytes: 20, spread });
        expect(chosen.length).toBe(Math.min(k + p, withinSpread(spots, spread).length));
        expect(new Set(chosen).size).toBe(chosen.length);
        if (rule !== 'volume') expect(mostSharing(chosen, rule)).toBeLessThanOrEqual(p);
      },
    );
    fc.assert(sound, { seed: 3, numRuns: 300 });
  });

  it('follows free space', () => {
    const spots = [3000, 1000, 5].map((freeBytes, id) => ({ id, node: id, subcluster: '', freeBytes }));
    const counts = [0, 0, 0];
    for (let draw = 0; draw < 100; draw++) {
      counts[
        place(spots, { count: 1, bytes: 10, spread: spreadFor('node'), random: () => (draw + 0.5) / 100 })[0].id
      ]++;
    }
    expect(counts).toEqual([75, 25, 0]);
  });
});
