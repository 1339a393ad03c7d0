// Bundles each command that package.json names under "bin" from cli/ into dist/.
import { readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const commands = Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).bin);

rmSync('dist', { recursive: true, force: true });
await build({
  entryPoints: commands.map((name) => `cli/${name}.ts`),
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
  format: 'esm',
  logLevel: 'warning',
});
