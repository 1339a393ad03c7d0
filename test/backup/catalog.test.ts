import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { bestFirst } from '../../cli/backup/to-volumes.ts';
import { CONTEXT } from '../support/http.ts';
import { runNode } from '../support/programs.ts';
import { eventually, SKEP, startSkep, temporaryFolder } from '../support/skep.ts';

const root = temporaryFolder();
const at = (...path) => join(root, ...path);
const skepCommand = (args, env?) => runNode([SKEP, ...args], { env });
const backupsOn = (volume) =>
  readdirSync(join(volume, 'backups'))
    .filter((name) => !name.endsWith('.partial'))
    .sort();
/** The catalog is embedded whichever engine the other suites run on. */
const start = (options) => startSkep({ aws: null, ...options });

let skep;
afterAll(async () => {
  await skep?.end();
  rmSync(root, { recursive: true, force: true });
});

async function succeed(args, env?) {
  const result = await skepCommand(args, env);
  expect(result, result.stderr).toMatchObject({ code: 0 });
  return result;
}

describe('a Skep whose volumes are outside its data folder', () => {
  const [data, volumes] = [at('data'), [at('v1'), at('v2'), at('v3')]];
  const set = { 'health.orphanGraceSeconds': 0, 'health.orphanIntervalSeconds': 1, 'health.blobGraceSeconds': 0 };
  const bodies = new Map();
  const put = async (name, body = randomBytes(100_000)) => {
    expect((await skep.scsp('POST', `/photos/${name}`, { body })).status).toBe(201);
    bodies.set(name, body);
  };
  const check = async () => JSON.parse((await skepCommand(['check', '--data', data, '--json'])).stdout);

  beforeAll(async () => {
    skep = await start({ data, set, args: volumes.flatMap((volume) => ['--volume', volume]) });
    await skep.scsp('POST', '/photos', { headers: CONTEXT });
  });

  test('backs its catalog and its key up to two volumes without being asked', async () => {
    const [name] = await eventually(() => {
      expect(backupsOn(volumes[1])).not.toEqual([]);
      return backupsOn(volumes[1]);
    });
    expect(backupsOn(volumes[0])).toContain(name);
    expect(existsSync(join(volumes[2], 'backups'))).toBe(false);
    const key = join(volumes[1], 'backups', name, 'cluster.key');
    expect(readFileSync(key)).toEqual(readFileSync(join(data, 'cluster.key')));
    expect(statSync(key).mode & 0o077).toBe(0);
    await eventually(async () => {
      expect((await skep.manage('POST', '/maintenance/catalog-backup')).json().result).toContain('The last is of');
    });
  });

  test('keeps the newest three, and clears what a crash left', async () => {
    const leftover = join(volumes[0], 'backups', 'catalog-20200101T000000000Z-00000000.partial');
    mkdirSync(leftover);
    const made = [];
    for (let round = 0; round < 3; round++)
      made.push((await succeed(['backup', '--data', data])).stdout.split('\n')[0]);
    for (const volume of volumes.slice(0, 2)) {
      expect(backupsOn(volume)).toHaveLength(3);
      expect(backupsOn(volume)).toContain(basename(made[2]));
    }
    expect(existsSync(leftover)).toBe(false);
  });

  test('comes back from a volume alone, as of a backup taken under load, and collects nothing until told', async () => {
    for (const name of ['kept', 'deleted-later']) await put(name);
    let writing = true;
    const writers = [0, 1, 2, 3].map(async (writer) => {
      for (let nth = 0; writing && nth < 2000; nth++) await put(`load-${writer}-${nth}`, randomBytes(50));
    });
    await eventually(() => expect(bodies.size).toBeGreaterThan(20));
    const before = [...bodies.keys()].filter((name) => name !== 'deleted-later');
    await succeed(['backup', '--data', data]);
    writing = false;
    await Promise.all(writers);
    await put('written-later');
    const { pieces } = await check();
    await skep.scsp('DELETE', '/photos/deleted-later');
    await eventually(async () => expect(await check()).toMatchObject({ pieces: pieces - 1, orphans: 0 }));

    expect((await skepCommand(['restore', volumes[0], '--data', data])).stderr).toMatch(/in use by another Skep/);
    await skep.end('SIGKILL');
    rmSync(data, { recursive: true });
    const older = backupsOn(volumes[1]);
    const { stdout } = await succeed(['restore', volumes[1], '--data', data]);
    for (const volume of volumes) expect(stdout).toContain(volume);
    skep = await skep.restart();

    for (const name of before) expect((await skep.scsp('GET', `/photos/${name}`)).body).toEqual(bodies.get(name));
    expect((await skep.scsp('GET', '/photos/written-later')).status).toBe(404);
    const { disagreements, orphans } = await check();
    expect(disagreements).toEqual([expect.stringContaining('/skep/photos/deleted-later')]);
    expect(orphans).toBeGreaterThan(0);
    expect((await skep.scsp('DELETE', '/photos/deleted-later')).status).toBe(200);

    await eventually(async () => {
      const { passes } = (await skep.admin('GET', '/api/storage/health')).json();
      expect(passes.filter(({ counts }) => counts.waiting > 0)).not.toEqual([]);
      expect(backupsOn(volumes[1]).length).toBeGreaterThan(older.length);
    });
    expect(backupsOn(volumes[1])).toEqual(expect.arrayContaining(older));
    expect(await check()).toMatchObject({ orphans });
    for (const volume of volumes) await succeed(['volume', 'adopt', volume, '--data', data]);
    await eventually(async () => expect(await check()).toMatchObject({ orphans: 0, disagreements: [] }));
    expect((await skep.scsp('GET', '/photos/kept')).body).toEqual(bodies.get('kept'));
    await skep.end();
  }, 300_000);

  test('is restored over only with --replace, which deletes nothing', async () => {
    const backup = (await succeed(['backup', at('elsewhere'), '--data', data])).stdout.trim();
    const catalog = readFileSync(join(data, 'catalog.mdb'));
    expect((await skepCommand(['restore', backup, '--data', data])).stderr).toMatch(/has a catalog.*--replace/);
    await succeed(['restore', at('elsewhere'), '--data', data, '--replace']);
    const aside = readdirSync(data).find((name) => name.startsWith('replaced-'));
    expect(readFileSync(join(data, aside, 'catalog.mdb')).equals(catalog)).toBe(true);
  });

  const edit = (file, change) => (folder) =>
    writeFileSync(join(folder, file), change(readFileSync(join(folder, file))));
  test.each([
    ['is cut short', edit('catalog.mdb', (bytes) => bytes.subarray(0, 9000)), /is damaged/],
    ['is of a newer Skep', edit('backup.json', () => '{"format": 99}'), /format 99.*Upgrade Skep/],
    ['has another key', edit('cluster.key', () => 'ab'.repeat(32)), /key is not the one/],
    ['is empty', (folder) => rmSync(join(folder, 'backup.json')), /There is no backup in/],
  ])('keeps its catalog when the backup %s', async (name, spoil, message) => {
    const [backup] = readdirSync(at('elsewhere'));
    cpSync(at('elsewhere', backup), at(name), { recursive: true });
    spoil(at(name));
    const [files, catalog] = [readdirSync(data), readFileSync(join(data, 'catalog.mdb'))];
    const { code, stderr } = await skepCommand(['restore', at(name), '--data', data, '--replace']);
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
    expect(readdirSync(data)).toEqual(files);
    expect(readFileSync(join(data, 'catalog.mdb')).equals(catalog)).toBe(true);
  });
});

test('a key from the environment stays out of backups, and a restore can do without it', async () => {
  const [data, env] = [at('keyed'), { SKEP_CLUSTER_KEY: randomBytes(32).toString('hex') }];
  skep = await start({ data, env, set: { 'backup.everyHours': 0 }, args: ['--volume', at('keyed-volume')] });
  await skep.scsp('POST', '/notes', { headers: CONTEXT });
  await skep.scsp('POST', '/notes/a', { body: 'still here' });
  expect((await skep.manage('POST', '/maintenance/catalog-backup')).json().result).toBe('No backup is due.');
  const backup = (await succeed(['backup', '--data', data], env)).stdout.trim();
  expect(readdirSync(backup).sort()).toEqual(['backup.json', 'catalog.mdb']);
  await skep.end();
  rmSync(data, { recursive: true });

  expect((await skepCommand(['restore', backup, '--data', data])).stderr).toMatch(/holds no cluster key/);
  await succeed(['restore', backup, '--data', at('with-variable')], env);
  expect(existsSync(at('with-variable', 'cluster.key'))).toBe(false);
  writeFileSync(at('old.key'), `\uFEFF${env.SKEP_CLUSTER_KEY.toUpperCase()}\r\n`);
  await succeed(['restore', backup, '--data', at('with-file'), '--cluster-key', at('old.key')]);
  await succeed(['restore', backup, '--data', data, '--new-key']);
  skep = await skep.restart({ env: {} });
  expect((await skep.scsp('GET', '/notes/a')).text).toBe('still here');
});

test('a catalog that is put back by hand does not push out the backups that are ahead of it', async () => {
  await skep?.end();
  const [data, volume] = [at('by-hand'), at('by-hand-volume')];
  const backUp = async () => basename((await succeed(['backup', '--data', data])).stdout.trim());
  skep = await start({ data, set: { 'backup.everyHours': 0, 'backup.keep': 1 }, args: ['--volume', volume] });
  const early = (await succeed(['backup', at('early'), '--data', data])).stdout.trim();
  await skep.end();
  const ahead = await backUp();
  cpSync(join(early, 'catalog.mdb'), join(data, 'catalog.mdb'));
  skep = await skep.restart();
  expect(skep.output()).toContain('is newer than the catalog');
  await backUp();
  const newest = await backUp();
  expect(backupsOn(volume)).toEqual([ahead, newest]);
});

test.each([
  [['restore', 'folder', '--merge'], /--merge is for a restore from an S3 backup/],
  [['restore', 's3://vault', '--replace'], /--replace is for a restore from a catalog backup/],
  [['backup', '--engine', 'aws'], /embedded catalog/],
  [['backup', '--data', at('nothing')], /holds no catalog/],
])('refuses skep %j', async (args, message) => {
  expect(await skepCommand(args)).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
});

test("backups go first to disks other than the catalog's, one volume of each", () => {
  const volumes = [1, 2, 2, 3].map((device, nth) => ({ device, nth }));
  expect(bestFirst(volumes, 1).map(({ nth }) => nth)).toEqual([1, 3, 0, 2]);
});
