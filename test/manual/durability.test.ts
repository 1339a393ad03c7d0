import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const read = (path) => readFileSync(path, 'utf8');
const simulation = readdirSync('test/simulation')
  .filter((name) => name.endsWith('.ts') && !name.endsWith('.test.ts'))
  .map((name) => read(`test/simulation/${name}`))
  .join();

test('every test that docs/durability.md names exists', () => {
  const named = [...read('docs/durability.md').matchAll(/`([\w/-]+)`: "([^"]+)"/g)];
  const sourceOf = (file) => (file === 'simulation' ? simulation : read(`test/${file}.test.ts`));
  expect(named.length).toBeGreaterThan(30);
  expect(named.filter(([, file, title]) => !sourceOf(file).includes(title)).map(([text]) => text)).toEqual([]);
});
