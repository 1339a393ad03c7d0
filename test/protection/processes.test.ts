import { execFile } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ENGINES, startAws } from '../support/aws.ts';
import { CONTEXT, clientOf } from '../support/http.ts';
import { eventually, PASSWORD, SKEP, startSkep } from '../support/skep.ts';
import { bytesOf, flipByte, KIB, MIB } from './support.ts';

const user = `admin:${PASSWORD}`;
const skepCommand = (args, env = {}) =>
  new Promise((resolve) => {
    execFile(process.execPath, [SKEP, ...args], { env: { ...process.env, ...env } }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, output: stdout + stderr }),
    );
  });
const pieceFiles = (volume) =>
  readdirSync(join(volume, 'pieces'), { recursive: true }).flatMap((name) =>
    name.includes('/') ? [join(volume, 'pieces', name)] : [],
  );
const runFileOf = ({ data }) => JSON.parse(readFileSync(join(data, 'run.json'), 'utf8'));
const isRunning = (pid) => existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));

/** Starts Skep with a bucket `b`. Whatever is last put in `current.skep` is removed after the test. */
async function started(options) {
  const current = { skep: await startSkep(options) };
  onTestFinished(() => current.skep.remove());
  expect((await current.skep.scsp('POST', '/b', { headers: CONTEXT })).status).toBe(201);
  return current;
}

describe.each(ENGINES)('four nodes on the %s engine', (engine) => {
  it('lose no read, write or object when one is killed under load and its volumes are wiped', async () => {
    const aws = engine === 'aws' ? await startAws() : undefined;
    onTestFinished(() => aws?.stop());
    const set = { 'node.restartSeconds': 3600, 'health.nodeLostSeconds': 1, 'policy.eCEncoding': '3:2' };
    const env = { SKEP_TABLE: 'protection' };
    const { skep } = await started({ args: ['--nodes', '4'], set, aws, env });
    const victim = skep.run.nodes[Math.floor(Math.random() * 4)];
    const others = skep.run.nodes.filter((node) => node !== victim).map(({ scsp }) => clientOf(scsp, { user }));

    // Of every four objects, two are a pair of copies and two are encoded as 3:2.
    const kinds = [
      [4 * KIB, ''],
      [1.5 * MIB, '?erasurecoded=no'],
      [4 * KIB, '?erasurecoded'],
      [1.5 * MIB, ''],
    ];
    const bodyOf = (nth) => bytesOf(kinds[nth % 4][0], nth);
    const written = [];
    let next = 0;
    async function write(client) {
      const nth = next++;
      const answer = await client('POST', `/b/o${nth}${kinds[nth % 4][1]}`, { body: bodyOf(nth) });
      expect(answer.status, answer.headers['castor-system-error-text']).toBe(201);
      written.push(nth);
    }
    async function read(client, nth) {
      const answer = await client('GET', `/b/o${nth}`);
      expect(answer.status, answer.headers['castor-system-error-text']).toBe(200);
      expect(answer.body.equals(bodyOf(nth)), `o${nth} after the loss of ${victim.id}`).toBe(true);
    }
    for (let round = 0; round < 4; round++) await Promise.all(others.map(write));
    await Promise.all(
      others.map(async (client, nth) => {
        for (let round = 0; round < 8; round++) {
          const work = [
            write(client),
            ...[0, 1, 2].map((step) => read(client, written[(round * 3 + step + nth) % written.length])),
          ];
          if (round === 2 && nth === 0) setTimeout(() => process.kill(victim.pid, 'SIGKILL'), 10);
          await Promise.all(work);
        }
      }),
    );
    for (const volume of victim.volumes) rmSync(volume, { recursive: true });

    await eventually(async () => {
      const { problems, rebuilding } = (await skep.admin('GET', '/api/storage/health')).json();
      expect({ problems, rebuilding }).toEqual({ problems: [`The node ${victim.id} is lost.`], rebuilding: [] });
    }, 100);
    for (const nth of written) {
      const { headers } = await others[nth % 3]('HEAD', `/b/o${nth}?countreps`);
      expect(headers.volume.split(',').length).toBe(nth % 4 < 2 ? 2 : 5);
    }
    const check = await skepCommand(['check', '--data', skep.data, '--engine', engine], { ...aws?.env, ...env });
    expect(check).toMatchObject({ code: 0, output: expect.not.stringContaining('less protection') });

    // Full protection means that another can go.
    process.kill(skep.run.nodes.find((node) => node !== victim).pid, 'SIGKILL');
    for (const nth of written) await read(others[1 + (nth % 2)], nth);
    expect(await skep.end()).toBe(0);
  }, 240_000);
});

describe('skep up --nodes', () => {
  it('starts a dead node again, takes its nodes with it, and remembers how many it had', async () => {
    const current = await started({
      args: ['--nodes', '2'],
      set: { 'node.restartSeconds': 0, 'policy.eCEncoding': '4:1' },
    });
    const { skep } = current;
    expect(skep.output()).toContain('Writes of large objects will be refused. The encoding 4:1 needs 5 nodes');
    const setting = await skep.admin('GET', '/api/storage/clusters/skep/settings/policy.replicas');
    expect(setting.json().value).toBe('min:2 max:16 default:2 anchored');
    expect((await skep.scsp('POST', '/b/x', { body: 'kept' })).headers['replica-count']).toBe('2');
    const [first, second] = skep.run.nodes;
    process.kill(first.pid, 'SIGKILL');
    process.kill(second.pid, 'SIGTERM');
    await eventually(() =>
      expect(runFileOf(skep).nodes.filter(({ pid }) => [first.pid, second.pid].includes(pid))).toEqual([]),
    );
    const { nodes } = runFileOf(skep);
    expect((await clientOf(nodes[0].scsp, { user })('POST', '/b/y', { body: 'later' })).status).toBe(201);

    await skep.end('SIGKILL');
    await eventually(() => expect(nodes.filter(({ pid }) => isRunning(pid))).toEqual([]));
    current.skep = await skep.restart({ args: [] });
    const listed = (await current.skep.admin('GET', '/api/storage/nodes')).json()._embedded.nodes;
    expect(listed.map(({ id, status, volumes }) => [id, status, volumes.length])).toEqual([
      ['node-1', 'online', 2],
      ['node-2', 'online', 2],
    ]);
    expect((await current.skep.scsp('GET', '/b/x')).text).toBe('kept');
  });

  it.each([
    [['--nodes', '0'], /from 1 to 64/],
    [['--volume', 'a', '--volume', 'a/b'], /overlaps/],
  ])('refuses %s', async (args, reason) => {
    expect(await skepCommand(['up', ...args])).toEqual({ code: 1, output: expect.stringMatching(reason) });
  });
});

describe('volumes that meet another catalog', () => {
  it('lose nothing to an empty one, nor to an older copy of their own', async () => {
    const set = { 'health.orphanGraceSeconds': 0 };
    const current = await started({ set });
    const { data, run } = current.skep;
    const [[volume], catalog] = [run.nodes[0].volumes, join(data, 'catalog.mdb')];
    const body = bytesOf(MIB);
    await current.skep.end();
    copyFileSync(catalog, join(data, 'older'));
    current.skep = await current.skep.restart();
    await current.skep.scsp('POST', '/b/x', { body });
    await current.skep.end();
    renameSync(catalog, join(data, 'newest'));

    await expect(current.skep.restart()).rejects.toThrow(`The volume ${volume} belongs to the catalog`);
    expect(await skepCommand(['volume', 'adopt', volume, '--data', data])).toEqual({
      code: 1,
      output: expect.stringContaining('add erase'),
    });

    copyFileSync(join(data, 'older'), catalog);
    current.skep = await current.skep.restart();
    expect(current.skep.output()).toContain(`${volume} is newer than the catalog`);
    await eventually(async () => {
      const { passes } = (await current.skep.admin('GET', '/api/storage/health')).json();
      expect(passes.find(({ kind }) => kind === 'orphans')).toMatchObject({ counts: { waiting: 1, collected: 0 } });
    });
    await current.skep.end();

    copyFileSync(join(data, 'newest'), catalog);
    current.skep = await current.skep.restart();
    expect((await current.skep.scsp('GET', '/b/x')).body.equals(body)).toBe(true);
  });
});

describe('skep volume and skep check', () => {
  it('retire a volume, replace one, and say when a stored byte is wrong', async () => {
    const current = await started({});
    const { data } = current.skep;
    const [[first], second] = [current.skep.run.nodes[0].volumes, join(data, 'second')];
    const command = (...args) => skepCommand([...args, '--data', data]);
    const args = ['--volume', first, '--volume', second];
    await current.skep.scsp('POST', '/b/x', { body: bytesOf(MIB) });
    await current.skep.end();
    expect(await command('volume', 'replace', first)).toEqual({
      code: 1,
      output: expect.stringContaining('still there'),
    });
    current.skep = await current.skep.restart({ args });
    expect(await command('volume', 'retire', first, '--wait')).toEqual({
      code: 0,
      output: expect.stringContaining('It is retired'),
    });
    expect(pieceFiles(second)).toHaveLength(1);
    await current.skep.end();

    rmSync(first, { recursive: true });
    mkdirSync(first);
    expect((await command('volume', 'replace', first)).code).toBe(0);
    current.skep = await current.skep.restart({ args });
    expect((await command('volume', 'list')).output.match(/online +active/g)).toHaveLength(2);
    await current.skep.end();

    expect(await command('check')).toEqual({
      code: 0,
      output: expect.stringContaining('1 versions, 1 blobs, 1 pieces'),
    });
    flipByte(pieceFiles(second)[0], 5000);
    expect(await command('check')).toEqual({
      code: 1,
      output: expect.stringContaining('"/skep/b/x" has too few sound pieces'),
    });
    const otherKey = await skepCommand(['check', '--data', data], { SKEP_CLUSTER_KEY: '0'.repeat(64) });
    expect(otherKey).toEqual({
      code: 1,
      output: expect.stringContaining('not the one that this catalog was made with'),
    });
    expect(await skepCommand(['check', '--data', first])).toEqual({
      code: 1,
      output: expect.stringContaining('holds no catalog'),
    });
  });
});
