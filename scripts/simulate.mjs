// Runs the seeded simulation in test/simulation/: npm run simulate -- [--seeds COUNT] [--from SEED] [--trace]
import { rmSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { build } from 'esbuild';

/** What the product reaches without being handed it, as: the importer, what it imports, and the stand-in. */
const STAND_INS = [
  [/./, /^node:timers\/promises$/, 'timers'],
  [/^shared\/ids\.ts$/, /^node:crypto$/, 'crypto'],
  [/./, /\/audit\/audit\.ts$/, 'audit'],
  [/./, /\/ids\.ts$/, 'ids'],
  [/^storage\/objects\//, /\/md5\.ts$/, 'md5'],
  [/^storage\/node\.ts$/, /\/remote-volume\.ts$/, 'remote-volume'],
  [/^storage\/start-node\.ts$/, /\/server\.ts$/, 'server'],
];

function standIn({ importer, path }) {
  const from = relative('.', importer).replaceAll('\\', '/');
  const [, , name] = STAND_INS.find(([by, what]) => by.test(from) && what.test(path)) ?? [];
  return name && !from.startsWith('test/') ? { path: resolve(`test/simulation/stand-ins/${name}.ts`) } : undefined;
}

const outfile = resolve(`.bench/simulation-${process.pid}.mjs`);
await build({
  entryPoints: ['test/simulation/main.ts'],
  outfile,
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  sourcemap: 'inline',
  plugins: [{ name: 'stand-ins', setup: (bundler) => bundler.onResolve({ filter: /^node:|\.ts$/ }, standIn) }],
});
// A run makes little but short-lived promises.
setFlagsFromString('--semi-space-growth-factor=16');
process.setSourceMapsEnabled(process.argv.includes('--trace'));
const simulation = await import(pathToFileURL(outfile)).finally(() => rmSync(outfile));
await simulation.default();
