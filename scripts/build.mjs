// Bundles each command that package.json names under "bin" from cli/ into dist/, or into the folder given.
// The web console goes into console/ there.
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
await build({
  entryPoints: ['console/main.tsx', 'console/index.html', 'console/icon.svg'],
  outdir: `${outdir}/console`,
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  // The licences of the bundled libraries ask for their notices to go along.
  banner: {
    js: `/*!\n${['preact', 'uplot'].map((name) => readFileSync(`node_modules/${name}/LICENSE`)).join('\n')}*/`,
  },
  target: 'es2022',
  format: 'esm',
  logLevel: 'warning',
});
