import { execFile } from 'node:child_process';
import { copyFileSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { PASSWORD, SKEP, startSkep } from '../support/skep.ts';

let east, west;
beforeAll(async () => {
  [east, west] = await Promise.all([startSkep(), startSkep({ args: ['--name', 'west'] })]);
  copyFileSync('README.md', join(east.data, 'README.md'));
});
afterAll(() => Promise.all([east.remove(), west.remove()]));

/** Runs a page's `sh` blocks as one script, against the ports that these clusters got. */
async function runPage(path) {
  const addresses = { 8080: east.run.scsp, 8090: east.run.s3, 8091: east.run.admin, 18080: west.run.scsp };
  const blocks = [...readFileSync(path, 'utf8').matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) => block);
  const script = [
    'set -eo pipefail',
    `skep() { "${process.execPath}" "${SKEP}" "$@"; }`,
    `sq() { "${process.execPath}" "${resolve('dist/sq.js')}" "$@"; }`,
    'curl() { command curl -sS --fail-with-body --noproxy "*" "$@"; echo; }',
    blocks.join('').replace(/http:\/\/127\.0\.0\.1:(\d+)/g, (_, port) => addresses[port]),
  ];
  const env = { ...process.env, SKEP_ADMIN_PASSWORD: PASSWORD, XDG_CONFIG_HOME: east.data };
  return (await promisify(execFile)('bash', ['-c', script.join('\n')], { cwd: east.data, env })).stdout;
}

test("the README's commands store a file", async () => {
  expect(await runPage('README.md')).toContain('"name":"README.md"');
  expect((await east.scsp('GET', '/docs/README.md')).text).toBe(readFileSync('README.md', 'utf8'));
});

test('the commands of Getting started do what it says', async () => {
  const output = await runPage('docs/getting-started.md');
  for (const part of ['count: 3', '"name":"tom"', '\npurr\n', 'Restored the bucket "photos-1"', 'west  '])
    expect(output).toContain(part);
});
