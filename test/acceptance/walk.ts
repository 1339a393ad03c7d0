import { execFile } from 'node:child_process';
import { createCipheriv, createHash } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { heapAndBuffers } from '../support/metrics.ts';
import { eventually, PASSWORD, temporaryFolder } from '../support/skep.ts';

const MIB = 1024 * 1024;
const DOMAIN = 'files.acme.test';
const ADMIN = ['-u', `admin:${PASSWORD}`];

const run = promisify(execFile);
const curl = async (...args) =>
  (await run('curl', ['-sS', '--fail-with-body', '--noproxy', '*', ...args], { maxBuffer: 64 * MIB })).stdout;
const status = async (...args) =>
  Number((await run('curl', ['-s', '--noproxy', '*', '-o', '/dev/null', '-w', '%{http_code}', ...args])).stdout);
const filesUnder = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true }).flatMap((entry) =>
    entry.isFile() ? [join(entry.parentPath, entry.name)] : [],
  );
const diskUse = ({ run }) =>
  run.nodes.flatMap((node) => node.volumes.flatMap(filesUnder)).reduce((sum, file) => sum + statSync(file).size, 0);

async function writeNoise(path, bytes) {
  const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const [file, hash] = [createWriteStream(path), createHash('sha1')];
  for (let written = 0; written < bytes; written += MIB) {
    const chunk = noise.update(Buffer.alloc(MIB));
    hash.update(chunk);
    if (!file.write(chunk)) await once(file, 'drain');
  }
  await once(file.end(), 'close');
  return hash.digest('hex');
}

/** Declares the tests of the walk. `start` resolves to `{ source, target, stop }`, two clusters as `startSkep` gives them. */
export function walk(start, largeBytes, tree = 'node_modules/hono/') {
  const names = filesUnder(tree).map((file) => relative(tree, file));
  const totalBytes = names.reduce((sum, name) => sum + statSync(tree + name).size, largeBytes);
  let scratch, largeDigest, stop, source, target, feed, token, domainPath;
  let peakMemory = 0;
  const url = (cluster, path, query = '') => `${cluster.run.scsp}/site${path}?domain=${DOMAIN}${query}`;
  const objectUrl = (cluster, name, query) =>
    url(cluster, `/${name.split('/').map(encodeURIComponent).join('/')}`, query);
  const usage = async (cluster) => {
    const rows = JSON.parse(await curl(...ADMIN, `${cluster.run.admin}${domainPath}/meter/usage/bytesSize/current`));
    return rows[0]?.bytesSize ?? 0;
  };
  /** One curl for the whole tree, with a line of its configuration for each file. */
  const forEveryFile = (lines, ...args) => {
    writeFileSync(join(scratch, 'curlrc'), names.map(lines).join('\n'));
    return curl(
      '--parallel',
      '--parallel-max',
      '8',
      '--fail-early',
      '--no-progress-meter',
      '-g',
      '-K',
      join(scratch, 'curlrc'),
      ...args,
    );
  };
  async function watchingMemory(cluster, work) {
    const look = async () => (peakMemory = Math.max(peakMemory, await heapAndBuffers(cluster.run.metrics)));
    const timer = setInterval(look, 100);
    try {
      return await work();
    } finally {
      clearInterval(timer);
      await look();
    }
  }

  beforeAll(async () => {
    scratch = temporaryFolder();
    [{ source, target, stop }, largeDigest] = await Promise.all([
      start(),
      writeNoise(join(scratch, 'large'), largeBytes),
    ]);
  });
  afterAll(async () => {
    rmSync(scratch, { recursive: true });
    await stop();
  });

  test('joins them by a feed, and makes a tenant, a domain, a bucket and a token', async () => {
    const definition = { name: 'west', target: { url: target.run.scsp, user: 'admin', password: PASSWORD } };
    feed = JSON.parse(
      await curl(...ADMIN, '-d', JSON.stringify(definition), `${source.run.admin}/api/storage/replicationfeeds`),
    ).id;
    const tenant = `${source.run.scsp}/_admin/manage/tenants/acme`;
    domainPath = `/_admin/manage/tenants/acme/domains/${DOMAIN}`;
    expect(await status(...ADMIN, '-X', 'PUT', tenant)).toBe(201);
    expect(await status(...ADMIN, '-X', 'PUT', source.run.scsp + domainPath)).toBe(201);
    token = ['-b', `token=${JSON.parse(await curl(...ADMIN, '-X', 'POST', `${tenant}/tokens`)).token}`];
    expect(await status(...token, '-X', 'POST', '-H', 'Content-Type: application/castorcontext', url(source, ''))).toBe(
      201,
    );
  });

  test('stores a real tree and a large file', async () => {
    await forEveryFile(
      (name) => `upload-file = "${tree}${name}"\nurl = "${objectUrl(source, name)}"`,
      ...token,
      '-X',
      'POST',
    );
    const upload = () => status(...token, '-X', 'POST', '-T', join(scratch, 'large'), objectUrl(source, 'large.bin'));
    expect(await watchingMemory(source, upload)).toBe(201);
  });

  test('SEND reports the large file as delivered', async () => {
    const send = [
      '--digest',
      ...ADMIN,
      '-i',
      '-X',
      'SEND',
      objectUrl(source, 'large.bin', `&admin&feedid=${feed}&timeout=240`),
    ];
    expect(await watchingMemory(target, () => curl(...send))).toContain(`Feed-${feed}-Status: 0`);
  });

  test('usage equals the sizes, on both', async () => {
    for (const cluster of [source, target])
      await eventually(async () => expect(await usage(cluster)).toBe(totalBytes), 120);
  });

  test('reads everything back byte for byte from both, in bounded memory', async () => {
    for (const cluster of [source, target]) {
      const copy = join(scratch, 'copy');
      await forEveryFile(
        (name) => `url = "${objectUrl(cluster, name)}"\noutput = "${join(copy, name)}"`,
        ...ADMIN,
        '--create-dirs',
      );
      expect(names.filter((name) => !readFileSync(join(copy, name)).equals(readFileSync(tree + name)))).toEqual([]);
      rmSync(copy, { recursive: true });
      const download = () =>
        run('sh', ['-c', 'curl -sS --noproxy "*" "$@" | sha1sum', 'sh', ...ADMIN, objectUrl(cluster, 'large.bin')]);
      expect((await watchingMemory(cluster, download)).stdout).toContain(largeDigest);
    }
    console.log(`Heap and buffers peaked at ${Math.round(peakMemory / MIB)} MiB.`);
    expect(peakMemory).toBeLessThan(300 * MIB);
  });

  test('lists by folder', async () => {
    const expected = readdirSync(`${tree}dist`, { withFileTypes: true }).map(
      (entry) => `dist/${entry.name}${entry.isDirectory() ? '/' : ''}`,
    );
    for (const cluster of [source, target]) {
      const rows = JSON.parse(await curl(...ADMIN, url(cluster, '', '&format=json&prefix=dist/&delimiter=/')));
      expect(rows.map((row) => row.subdir ?? row.name)).toEqual(expected.sort());
    }
  });

  test('deletes the bucket and restores it, on both', async () => {
    const read = (cluster) => status(...ADMIN, objectUrl(cluster, 'package.json'));
    expect(await status(...token, '-X', 'DELETE', url(source, '', '&recursive'))).toBe(200);
    expect(await read(source)).toBe(404);
    await eventually(async () => expect(await read(target)).toBe(404));
    const [deleted] = JSON.parse(await curl(...ADMIN, `${source.run.admin}/_admin/manage/deleted`));
    expect(deleted).toMatchObject({ kind: 'bucket', name: 'site', state: 'restorable' });
    expect(
      await status(...ADMIN, '-X', 'POST', `${source.run.admin}/_admin/manage/deleted/${deleted.uuid}/restore`),
    ).toBe(200);
    expect(await read(source)).toBe(200);
    await eventually(async () => expect(await read(target)).toBe(200));
    expect(await usage(source)).toBe(totalBytes);
  });

  test('recursive=now brings usage and disk use down', async () => {
    const before = diskUse(source);
    expect(await status(...token, '-X', 'DELETE', url(source, '', '&recursive=now'))).toBe(200);
    await eventually(async () => expect(await usage(source)).toBe(0), 120);
    await eventually(() => expect(diskUse(source)).toBeLessThan(before - 0.98 * largeBytes), 120);
  });
}
