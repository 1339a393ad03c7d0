import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, afterEach, expect, test, vi } from 'vitest';
import { withScratch } from '../../cli/check/scratch.ts';
import { temporaryFolder } from '../support/skep.ts';

const folder = temporaryFolder();
afterEach(() => vi.unstubAllEnvs());
afterAll(() => rmSync(folder, { recursive: true }));

test('a scratch map holds what a Map would, in memory or not, and leaves no file', async () => {
  vi.stubEnv('TMPDIR', folder);
  const key = fc.stringMatching(/^[ab]\/?[0-2.]{0,2}$/);
  const entries = fc.array(
    fc.tuple(key, fc.oneof(fc.nat(2), fc.record({ by: fc.string() }, { noNullPrototype: true }))),
    { size: 'medium' },
  );
  const property = fc.asyncProperty(entries, fc.integer({ min: 1, max: 40 }), (given, room) =>
    withScratch(async (newMap) => {
      const [map, model] = [newMap(), new Map()];
      for (const [name, value] of given) {
        expect(map.get(name)).toEqual(model.get(name));
        for (const each of [map, model]) each.set(name, value);
      }
      expect([...map].sort()).toEqual([...model].sort());
      const pages = [...map.pages('a/')];
      expect(pages.flat().sort()).toEqual([...model].filter(([name]) => name.startsWith('a/')).sort());
      expect(pages.filter((page) => page.length > room)).toEqual([]);
      expect(readdirSync(folder)).toEqual([]);
    }, room),
  );
  await fc.assert(property, { seed: 3, numRuns: 60 });
});

test('a temporary folder that cannot be written is named, with the way out', async () => {
  vi.stubEnv('TMPDIR', join(folder, 'missing'));
  await expect(withScratch(async (newMap) => newMap().set('a', 1), 1)).rejects.toThrow(/missing: .*Set TMPDIR/);
});
