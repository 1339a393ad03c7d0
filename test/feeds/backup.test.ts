import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createSecrets } from '../../shared/secrets.ts';
import { Bucket } from '../../storage/feeds/backup/bucket.ts';
import { containerFolder, contextFile, nameFolder } from '../../storage/feeds/backup/layout.ts';
import { restoreFromS3 } from '../../storage/feeds/backup/restore.ts';
import { CONTEXT } from '../support/http.ts';
import { movableClock, startInProcess } from '../support/in-process.ts';
import { eventually, PASSWORD, SKEP } from '../support/skep.ts';
import { addDirectoryTenant, addFeed, contentsOf, expectSame, newBucket, ok, settle, uuidOf } from './sites.ts';

// A second Skep is the S3 server, unless SKEP_TEST_S3 names another as ENDPOINT,KEY,SECRET,BUCKET.
const BACKUPS = '/api/storage/s3backupfeeds';
const KEY = randomBytes(32);
const sites = [];
let server;

async function start(name, options) {
  sites.push(await startInProcess({ name, clock: movableClock(), ...options }));
  return sites.at(-1);
}

beforeAll(async () => {
  if (process.env.SKEP_TEST_S3) {
    const [endpoint, accessKeyId, secretAccessKey, bucket] = process.env.SKEP_TEST_S3.split(',');
    server = { endpoint, accessKeyId, secretAccessKey, bucket, region: 'us-east-1' };
    return;
  }
  const vault = await start('vault');
  const secretAccessKey = 'a secret of the vault';
  const { token } = (
    await ok(vault.manage('POST', '/tokens', { headers: { 'X-User-Secret-Key-Meta': secretAccessKey } }))
  ).json();
  await ok(vault.scsp('POST', '/backups', { headers: CONTEXT }));
  server = { endpoint: vault.run.s3, region: 'us-east-1', bucket: 'backups', accessKeyId: token, secretAccessKey };
});

afterAll(() => Promise.all(sites.map((site) => site.remove())));

async function backedUp(options = {}) {
  const site = await start('main', {
    wrap: (effects) => ({ ...effects, secrets: { ...createSecrets(KEY), sign: effects.secrets.sign } }),
  });
  const target = { ...server, prefix: `run-${randomBytes(4).toString('hex')}/` };
  const feed = await addFeed(site, { target, ...options }, BACKUPS);
  const bucket = new Bucket(target);
  return {
    site,
    target,
    feed,
    bucket,
    async keys(folder = '') {
      const keys = [];
      for await (const { key } of bucket.list(folder)) keys.push(key);
      return keys;
    },
    // A transfer may outlast the job that started it.
    finish: () =>
      eventually(async () => {
        await site.drain();
        expect(await feed.health()).toMatchObject({ overallFeedState: 'OK', pending: 0, failing: 0 });
      }),
  };
}

async function restored(source, options = {}) {
  const site = options.site ?? (await start('main'));
  const problems = [];
  const target = { url: site.run.scsp, user: 'admin', password: PASSWORD };
  const totals = await restoreFromS3({ source, target, onProblem: (text) => problems.push(text), ...options });
  return { site, totals, problems };
}

test('a restored cluster has the same contexts, documents, objects and versions', async () => {
  const { site, target, finish } = await backedUp();
  const [plain, versioned, deleted] = [
    await newBucket(site),
    await newBucket(site, { 'Policy-Versioning': 'enabled' }),
    await newBucket(site),
  ];
  for (const name of ['x', 'x/', 'a/../b', '%01%0A', encodeURIComponent('😀'), 'n'.repeat(1024)]) {
    await ok(plain.at(site)('POST', name, { body: name, headers: { 'x-k-meta': 'v', 'Content-Type': 'text/plain' } }));
  }
  await ok(plain.at(site)('POST', 'empty'));
  await ok(plain.at(site)('POST', 'in-parts', { body: randomBytes(9_000_000) }));
  for (let round = 0; round < 20; round++) await ok(versioned.at(site)('POST', 'often', { body: `v${round}` }));
  await ok(deleted.at(site)('POST', 'o', { body: 'in the first bucket' }));
  await ok(site.scsp('POST', '/', { body: 'in the default domain' }));
  await ok(site.scsp('POST', '/?domain=&alias', { body: 'in no domain' }));
  await finish();
  await ok(plain.at(site)('DELETE', 'x'));
  await ok(versioned.at(site)('DELETE', 'often'));
  const first = await uuidOf(site, deleted);
  await ok(deleted.at(site)('DELETE', '?recursive'));
  await ok(deleted.at(site)('POST', '', { headers: CONTEXT }));
  await addDirectoryTenant(site);
  await ok(site.manage('PUT', '/etc/notes.json', { json: { at: 'the root' } }));
  await finish();

  const { site: copy, totals, problems } = await restored(target, { secrets: site.services.secrets });
  expect([problems, totals]).toMatchObject([[], { names: 11, versions: 31, losses: 0, replacedRoot: true }]);
  await expectSame(site, copy);
  expect((await copy.manage('GET', '/etc/notes.json')).json()).toEqual({ at: 'the root' });
  await ok(copy.manage('POST', `/deleted/${first}/restore?newname=first`));
  expect((await copy.scsp('GET', `/first/o?domain=${deleted.domain}`)).text).toBe('in the first bucket');

  await expect(restored(target, { site: copy })).rejects.toThrow('is not empty');
  const before = await contentsOf(copy);
  expect((await restored(target, { site: copy, merge: true, keepRoot: true })).totals.losses).toBe(0);
  expect(await contentsOf(copy)).toEqual(before);
});

test('the backup holds no secret in the clear, and the command restores it with or without the key', async () => {
  const { site, target, finish, bucket, keys } = await backedUp();
  await addDirectoryTenant(site);
  await finish();
  for (const key of await keys())
    for await (const chunk of bucket.read(key)) expect(chunk.toString()).not.toContain('bind me');

  const env = {
    ...process.env,
    AWS_ACCESS_KEY_ID: target.accessKeyId,
    AWS_SECRET_ACCESS_KEY: target.secretAccessKey,
    SKEP_PASSWORD: PASSWORD,
  };
  const restore = (copy, prefix, ...flags) =>
    new Promise((resolve) => {
      const args = [
        SKEP,
        'restore',
        `s3://${target.bucket}/${prefix}`,
        '--endpoint',
        target.endpoint,
        '--to',
        copy.run.scsp,
        ...flags,
      ];
      execFile(process.execPath, args, { env }, (error, stdout, stderr) =>
        resolve({ code: error?.code ?? 0, stdout, stderr }),
      );
    });
  const [withKey, without] = [await start('main'), await start('other')];
  const keyFile = join(site.folder, 'old.key');
  writeFileSync(keyFile, Buffer.from(`\ufeff${KEY.toString('hex').toUpperCase()}\r\n`, 'utf16le'));
  const [missing, opened, replaced] = await Promise.all([
    restore(without, 'nothing-here'),
    restore(withKey, target.prefix, '--cluster-key', keyFile, '--keep-root'),
    restore(without, target.prefix.slice(0, -1)),
  ]);
  expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining('is not a Skep backup') });
  expect(opened).toMatchObject({ code: 0, stdout: expect.stringContaining('Restored 1 contexts') });
  expect((await contentsOf(withKey))['/directory'].documents['doc#idsys.json']).toContain('<bind me>');
  expect(replaced).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('idsys.json of the tenant "directory" has secrets'),
  });
  await ok(without.manage('GET', '/tenants'));
});

test('what is replaced, deleted or reclaimed leaves the backup, and a change of metadata keeps its content', async () => {
  const { site, finish, keys } = await backedUp();
  const own = await newBucket(site);
  const uuid = await uuidOf(site, own);
  for (const name of ['replaced', 'deleted', 'described']) await ok(own.at(site)('POST', name, { body: 'x' }));
  await finish();
  const [replaced, described] = [await keys(nameFolder(uuid, 'replaced')), await keys(nameFolder(uuid, 'described'))];
  await ok(own.at(site)('POST', 'replaced', { body: 'y' }));
  await ok(own.at(site)('DELETE', 'deleted'));
  await ok(own.at(site)('COPY', 'described', { headers: { 'x-new-meta': 'yes' } }));
  await finish();
  expect(await keys(containerFolder(uuid))).toHaveLength(4);
  expect(await keys(nameFolder(uuid, 'replaced'))).not.toContain(replaced[0]);
  expect(await keys(nameFolder(uuid, 'described'))).toEqual(described);
  await ok(site.manage('DELETE', `/tenants/${own.tenant}?recursive=now`));
  await settle(site);
  await finish();
  expect(await keys()).toEqual([`contexts/${'f'.repeat(32)}.json`, 'skep-backup.json']);
});

test('without propagateDeletes the backup keeps what is deleted', async () => {
  const { site, target, finish } = await backedUp({ propagateDeletes: false });
  const own = await newBucket(site);
  await ok(own.at(site)('POST', 'o', { body: 'kept' }));
  await finish();
  await ok(own.at(site)('DELETE', 'o'));
  await finish();
  await ok(site.manage('DELETE', `/tenants/${own.tenant}?recursive=now`));
  await settle(site);
  await finish();
  expect((await own.at((await restored(target)).site)('GET', 'o')).text).toBe('kept');
});

test('a restore names what is damaged and goes on, and verify repairs it', async () => {
  const { site, target, feed, finish, bucket, keys } = await backedUp();
  const own = await newBucket(site);
  const uuid = await uuidOf(site, own);
  for (const name of ['altered', 'missing', 'unlisted', 'sound'])
    await ok(own.at(site)('POST', `${name}?gencontentmd5`, { body: 'right' }));
  await finish();
  await bucket.put((await keys(nameFolder(uuid, 'altered')))[0], Buffer.from('wrong'));
  await bucket.remove((await keys(nameFolder(uuid, 'missing')))[0]);
  await bucket.put((await keys(nameFolder(uuid, 'unlisted')))[1], Buffer.from('{"name":'));
  const { site: copy, totals, problems } = await restored(target, { secrets: site.services.secrets });
  expect(totals).toMatchObject({ names: 1, losses: 3 });
  expect(problems.sort()).toEqual(
    [/"altered".*other bytes/, /"missing".*NoSuchKey/, /versions.json is not valid JSON/].map((text) =>
      expect.stringMatching(text),
    ),
  );
  await feed.run('verify');
  await finish();
  expect((await feed.health()).verification).toMatchObject({ finished: true, resent: 3 });
  await restored(target, { site: copy, merge: true });
  await expectSame(site, copy);
});

test('a restore counts the loss of what lies below a missing file', async () => {
  const { site, target, finish, bucket } = await backedUp();
  const own = await newBucket(site);
  await ok(own.at(site)('POST', 'x', { body: 'x' }));
  await finish();
  await bucket.remove(contextFile((await site.manage('GET', own.path)).json().uuid));
  const { totals, problems } = await restored(target, { secrets: site.services.secrets });
  expect(totals).toMatchObject({ names: 0, losses: 1 });
  expect(problems).toEqual([expect.stringMatching(/bucket "b" and all that it holds: the backup lacks/)]);
});

test("a wrong key, a missing bucket and another cluster's backup each block the feed by name", async () => {
  const { target, finish } = await backedUp();
  await finish();
  const other = await start('other');
  const cases = [
    [{ secretAccessKey: 'wrong' }, 'SignatureDoesNotMatch'],
    [{ bucket: 'no-such-bucket' }, 'NoSuchBucket'],
    [{}, 'holds the backup of the cluster "main"'],
  ];
  for (const [change, reason] of cases) {
    const feed = await addFeed(other, { target: { ...target, ...change } }, BACKUPS);
    await eventually(async () => {
      await other.drain();
      expect(await feed.health()).toMatchObject({
        overallFeedState: 'Blocked',
        reason: expect.stringContaining(reason),
      });
    });
    await feed.remove();
  }
});
