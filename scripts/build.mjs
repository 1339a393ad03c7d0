// Bundles each command that package.json names under "bin" from cli/ into dist/, or into the folder given.
import { readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const commands = Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).bin);

const outdir = process.argv[2] ?? 'dist';

rmSync(outdir, { recursive: true, force: true });
await build({
  entryPoints: commands.map((name) => `cli/${name}.ts`),
  outdir,
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
  format: 'esm',
  logLevel: 'warning',
});
