// Runs benchmarks from bench/: npm run bench -- [topic ...] [--quick] [--peer NAME=ENDPOINT,KEY,SECRET] [--rounds N]
import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { build } from 'esbuild';

// For every AWS client that a benchmark starts. Each is also given dummy keys and a loopback endpoint.
process.env.AWS_EC2_METADATA_DISABLED = 'true';

const topics = readdirSync('bench').flatMap((file) => (file.endsWith('.ts') ? [file.slice(0, -3)] : []));
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean', default: false },
    peer: { type: 'string', multiple: true, default: [] },
    static: { type: 'string' },
    rounds: { type: 'string' },
  },
});
const wanted = positionals.includes('all') ? topics : positionals.length > 0 ? positionals : ['s3'];
const unknown = wanted.find((topic) => !topics.includes(topic));
if (unknown) {
  console.error(`There is no benchmark named ${unknown}. Choose from: all, ${topics.join(', ')}.`);
  process.exit(2);
}

for (const topic of wanted) {
  const outfile = resolve(`.bench/${topic}.mjs`);
  await build({
    entryPoints: [`bench/${topic}.ts`],
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  });
  console.log(`\n## ${topic}\n`);
  await (await import(pathToFileURL(outfile))).default(values);
}
process.exit();
