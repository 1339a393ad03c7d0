import { randomBytes } from 'node:crypto';
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { MIB } from '../../shared/limits.ts';
import { startSkep, temporaryFolder } from '../support/skep.ts';
import { withHelpers } from './support.ts';

/** The cases for the arguments that need several volumes. */
export function protectionCases() {
  let skep;
  beforeAll(async () => {
    const data = temporaryFolder();
    const args = ['a', 'b', 'c'].flatMap((name) => ['--volume', join(data, name)]);
    const set = { 'ec.protectionLevel': 'volume', 'policy.replicas': 'min:1 max:3 default:3' };
    skep = withHelpers(await startSkep({ data, args, set }));
  });
  afterAll(() => skep.remove());

  async function stored(query, size = 2 * MIB) {
    const body = randomBytes(size);
    const { headers } = await skep.write(`/?${query}`, body);
    return { path: `/${headers['content-uuid']}`, headers, body };
  }
  const segmentsOf = async ({ path }) => (await skep.text(`${path}?checkintegrity`)).trim().split('\n');
  const roles = async (object) => (await segmentsOf(object)).map((line) => line.split(' ')[2]).join(' ');
  function lose(lines) {
    const ids = lines.map((line) => /uuid:(\S+)/.exec(line)[1]);
    const files = readdirSync(skep.data, { recursive: true }).filter((file) => ids.some((id) => file.endsWith(id)));
    expect(files).toHaveLength(ids.length);
    for (const file of files) rmSync(join(skep.data, file));
  }

  return {
    async replicate() {
      for (const wish of ['immediate', 'full', '3']) {
        expect((await stored(`replicate=${wish}`, 10)).headers['replica-count']).toBe('3');
      }
      await skep.must(400, 'POST', '/?replicate=soon');
    },
    async count() {
      expect((await stored('count=3', 10)).headers['replica-count']).toBe('3');
      await skep.must(400, 'POST', '/?count=many');
    },
    async countreps() {
      const { headers } = await skep.must(200, 'HEAD', `${(await stored('replicate=full', 10)).path}?countreps`);
      expect([headers['replica-count'], new Set(headers.volume.split(', ')).size]).toEqual(['3', 3]);
    },
    async encoding() {
      const object = await stored('encoding=2:1');
      expect([object.headers.manifest, await roles(object)]).toEqual(['ec', 'data data parity']);
      await skep.must(400, 'POST', '/?encoding=2');
    },
    async erasurecoded() {
      expect((await stored('encoding=2:1&erasurecoded', 10)).headers.manifest).toBe('ec');
      expect((await stored('encoding=2:1&erasurecoded=no')).headers.manifest).toBeUndefined();
    },
    async segmentsize() {
      expect(await segmentsOf(await stored(`encoding=2:1&segmentsize=${MIB}`, 4 * MIB))).toHaveLength(6);
    },
    async segmentwidth() {
      const { path, body } = await stored('encoding=2:1&segmentwidth=4096');
      expect((await skep.must(200, 'GET', path)).body.equals(body)).toBe(true);
      await skep.must(400, 'POST', '/?encoding=2:1&segmentwidth=1');
    },
    async checkintegrity() {
      const object = await stored('encoding=2:1');
      const segments = await segmentsOf(object);
      expect(segments).toEqual(Array(3).fill(expect.stringMatching(/^set:1 .* found$/)));
      lose(segments.slice(0, 2));
      await skep.must(412, 'GET', `${object.path}?checkintegrity`);
    },
    async examine() {
      const object = await stored('encoding=2:1');
      lose((await segmentsOf(object)).slice(0, 1));
      await skep.must(200, 'HEAD', `${object.path}?examine`);
      expect(await segmentsOf(object)).toEqual(Array(3).fill(expect.stringMatching(/ found$/)));
    },
    async ignoreerrors() {
      const object = await stored(`encoding=2:1&segmentsize=${MIB}`, 4 * MIB);
      lose((await segmentsOf(object)).slice(0, 3));
      const reply = await skep.must(200, 'GET', `${object.path}?ignoreerrors`);
      expect(reply.body.equals(object.body.subarray(2 * MIB))).toBe(true);
    },
  };
}
