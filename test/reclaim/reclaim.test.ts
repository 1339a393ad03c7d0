import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sweep } from '../../functions/maintenance/sweep.ts';
import { runJob } from '../../functions/run-job.ts';
import { mapConcurrently } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { newBlobId } from '../../shared/catalog/blobs.ts';
import { deleteContext } from '../../shared/catalog/context-deletion.ts';
import { updateContext } from '../../shared/catalog/contexts.ts';
import { stageDocument } from '../../shared/catalog/documents.ts';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { findDomain, scopeOf } from '../../shared/catalog/scope.ts';
import { addVersion } from '../../shared/catalog/versioning.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../shared/clock.ts';
import { releaseBlobsJob } from '../../shared/jobs/reclaim.ts';
import { GIB } from '../../shared/limits.ts';
import { writeSettings } from '../../shared/settings/table.ts';
import { dueNow } from '../support/in-process.ts';
import {
  countBlobs,
  expectStatus,
  mortalServices,
  otherProcess,
  pathOf,
  startMetered,
  startUpload,
} from '../support/metered.ts';
import { eventually } from '../support/skep.ts';

const VERSIONED = { 'Policy-Versioning': 'enabled' };
/** Partitions that belong to one context, object, upload or token. */
const OF_A_CONTEXT = /^(?!usage#)[\w-]+#([\w-]+#)?[0-9a-f]{32}(?!#\d+$)/;
const WEEK = 7 * DAY;

/** `partitions` gathers the name of every partition that has ever been written to. */
async function start(onTestFinished) {
  const partitions = new Set();
  const wrap = ({ table, ...effects }) => {
    const commit = (writes) => {
      for (const { key } of writes) partitions.add(key.pk);
      return table.commit(writes);
    };
    return { ...effects, table: { ...table, commit } };
  };
  const skep = await startMetered({ wrap });
  onTestFinished(skep.remove);
  const add = (uuid, name, fields) =>
    editObject(skep.services, uuid, name, (edit) =>
      addVersion(edit, { kind: 'named', size: 1, headers: [], ...fields }),
    );
  return {
    ...skep,
    partitions,
    add,
    fill: (uuid, count) => mapConcurrently([...Array(count).keys()], 200, (index) => add(uuid, `o${index}`)),
    restore: (uuid, query = '', options = {}) => skep.manage('POST', `/deleted/${uuid}/restore${query}`, options),
    /** Runs the reclaim jobs that are due now, and none that follow from them. */
    async round(services = skep.services) {
      const jobs = (await dueNow(skep.services)).filter(([queue]) => queue === 'reclaim');
      for (const [queue, message] of jobs) await runJob(services, queue, message);
      return jobs.length;
    },
  };
}

test('a deleted tenant leaves no row behind but tombstones and usage history', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  await skep.write('_system/_system', 1);
  await skep.settle();
  const before = new Set(skep.partitions);
  await skep.make('t/d', VERSIONED);
  const [many, deep] = [await skep.make('t/d/many'), await skep.make('t/d/deep', VERSIONED)];
  for (let index = 0; index < 30; index++) await skep.make(`t/other/b${index}`);
  await skep.fill(many, 1233);
  for (let index = 0; index < 200; index++) await skep.add(deep, 'versions');
  for (let commit = 0; commit < 2; commit++) {
    await editObject(skep.services, deep, 'tombstones', (edit) => {
      for (let index = 0; index < 60; index++) edit.bury(edit.nextStamp(), edit.nextStamp());
    });
  }
  for (const size of [10, 20]) await skep.write('t/d/deep/marked', size, { 'X-Colour-Meta': 'red' });
  await skep.send('DELETE', 't/d/deep/marked');
  await skep.write('t/d', 30);
  const alias = (await skep.send('POST', 't/d', { query: 'alias', body: 'one' })).headers['content-uuid'];
  expectStatus(await skep.send('PUT', `t/d/${alias}`, { query: 'alias', body: 'two' }), 201);
  await (await startUpload(skep, 't/d/many/open')).part(1, 40);
  expectStatus(await skep.manage('POST', '/tenants/t/tokens'), 201);
  for (const first of [0, 50]) {
    await updateContext(skep.services, await findDomain(skep.services, 'd'), (context, batch) => {
      for (let index = first; index < first + 50; index++) stageDocument(batch, context, `note${index}.json`, {});
    });
  }
  await skep.write('t/other/b0/o', 50);
  await skep.delete('t/other/b0');
  await skep.settle();

  await skep.delete('t', 'now');
  await skep.pass(SECOND);
  expect([await skep.get('/deleted'), await skep.current(''), await countBlobs(skep.services)]).toEqual([[], 1, 1]);
  await skep.expectRecountToAgree();
  const left = [];
  for (const pk of skep.partitions) {
    if (before.has(pk) || !OF_A_CONTEXT.test(pk)) continue;
    const { rows } = await skep.services.table.query({ pk }, { limit: 5 });
    left.push(...rows.filter(({ value }) => value.deleted?.state !== 'reclaimed').map(({ sk }) => `${pk} ${sk}`));
  }
  expect(left).toEqual([]);
  await skep.pass(2 * WEEK);
  expect(await skep.get('/jobs/dead')).toEqual([]);
  await skep.make('u/d');
});

test('until its time a deleted bucket is listed, counts, and comes back whole', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  const uuid = await skep.make('t/d/b');
  await skep.make('elsewhere');
  await skep.write('t/d/b/o', 10);
  await skep.delete('t/d/b');
  await skep.pass(WEEK - SECOND);
  const entry = { uuid, kind: 'bucket', tenant: 't', domain: 'd', name: 'b', state: 'restorable' };
  const times = { deletedAt: '2016-05-20T00:00:00.000Z', reclaimAt: '2016-05-27T00:00:00.000Z' };
  for (const under of ['', pathOf('t'), pathOf('t/d')]) {
    expect(await skep.get(`${under}/deleted`)).toMatchObject([{ ...entry, ...times }]);
  }
  expect([await skep.get('/tenants/elsewhere/deleted'), await skep.current('t')]).toEqual([[], 10]);
  expectStatus(await skep.manage('POST', `/tenants/elsewhere/deleted/${uuid}/restore`), 404);
  expectStatus(await skep.restore('nonsense'), 404);
  expectStatus(await skep.restore(uuid, '', { user: null }), 401);

  await skep.make('t/d/b');
  expect(expectStatus(await skep.restore(uuid), 409).json().message).toMatch(/"b" already exists/);
  expectStatus(await skep.restore(uuid, '?newname=a/b'), 400);
  expectStatus(await skep.restore(uuid.toUpperCase(), '?newname=old'), 200);
  expectStatus(await skep.restore(uuid), 409);
  expectStatus(await skep.manage('DELETE', `/deleted/${uuid}`), 409);
  await skep.pass(WEEK);
  expect(expectStatus(await skep.send('GET', 't/d/old/o'), 200).body).toHaveLength(10);

  await skep.delete('t/d/old');
  expectStatus(await skep.manage('DELETE', `/deleted/${uuid}`), 200);
  expect(expectStatus(await skep.restore(uuid), 409).json().message).toMatch(/reclamation has begun/);
  await skep.pass(SECOND);
  expect([await skep.get('/deleted'), await skep.current('t')]).toEqual([[], 0]);
});

test('the list of deleted contexts is paged', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  for (const place of ['t/d/a', 't/d/b', 't/e/c']) await skep.make(place);
  for (const place of ['t/d/a', 't/d/b', 't/d', 't/e/c', 't']) await skep.delete(place);
  const first = await skep.get('/deleted?size=3');
  const rest = await skep.get(`/deleted?marker=${first[2].uuid}`);
  expect([...first, ...rest].map(({ name }) => name).sort()).toEqual(['a', 'b', 'c', 'd', 't']);
});

test('nothing is restored into a parent that is deleted, or whose reclamation has begun', async ({
  onTestFinished,
}) => {
  const skep = await start(onTestFinished);
  const [domain, bucket] = [await skep.make('t/d'), await skep.make('t/d/b')];
  await skep.delete('t/d/b');
  await skep.delete('t/d');
  expect(expectStatus(await skep.restore(bucket), 409).json().message).toMatch(/domain "d" above it is deleted/);
  await skep.delete('t', 'now');
  expect((await skep.get('/deleted')).map(({ state }) => state)).toEqual(Array(3).fill('reclaiming'));
  expect(expectStatus(await skep.restore(domain), 409).json().message).toMatch(
    /reclamation of the tenant "t" has begun/,
  );
});

test('a tenant comes back with all its domain names, or not at all', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  const tenant = await skep.make('t');
  for (const domain of ['a.com', 'b.com']) await skep.make(`t/${domain}/b`);
  await skep.delete('t');
  await skep.make('other/b.com');
  expect(expectStatus(await skep.restore(tenant), 409).json().message).toMatch(/"b.com" already exists/);
  await skep.delete('other');
  expectStatus(await skep.restore(tenant), 200);
  for (const domain of ['a.com', 'b.com']) await skep.write(`t/${domain}/b/o`, 1);
  await skep.pass(WEEK);
  expectStatus(await skep.send('GET', 't/b.com/b/o'), 200);
});

test('a restore that races with reclamation gives the whole bucket or a refusal', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  const outcomes = new Set();
  // The restore gets in before each table call of the reclamation in turn.
  for (let turn = 0; turn < 12; turn++) {
    const uuid = await skep.make(`t/d/b${turn}`);
    await skep.fill(uuid, 20);
    await skep.delete(`t/d/b${turn}`);
    await skep.settle();
    skep.clock.advance(WEEK);
    let [calls, answer] = [0, undefined];
    const raced = otherProcess(skep, async (call) => {
      if (calls++ === turn) answer = await skep.restore(uuid);
      return call();
    });
    while ((await skep.round(raced)) > 0);
    await raced.relay.flush();
    await skep.settle();
    outcomes.add(answer.status);
    const listing = await skep.send('GET', `t/d/b${turn}`, { query: 'format=json' });
    expect([answer.status, listing.status === 200 && listing.json().length]).toEqual(
      answer.status === 200 ? [200, 20] : [409, false],
    );
  }
  expect([...outcomes]).toEqual([200, 409]);
  await skep.expectRecountToAgree();
});

test('a delete that stalls after finding a bucket empty does not take what is written meanwhile', async ({
  onTestFinished,
}) => {
  const skep = await start(onTestFinished);
  const scope = await scopeOf(skep.services, await skep.make('t/d/b'));
  let looks = 0;
  const stalling = otherProcess(skep, async (call) => {
    const result = await call();
    // Each of the two looks inside is three queries.
    if (result?.rows && ++looks === 6) {
      skep.clock.advance(HOUR);
      await skep.write('t/d/b/o', 1);
    }
    return result;
  });
  await expect(deleteContext(stalling, scope, { recursive: 'no' })).rejects.toThrow(/may no longer be empty/);
  await skep.pass(WEEK);
  expectStatus(await skep.send('GET', 't/d/b/o'), 200);
  expectStatus(await skep.send('DELETE', 't/d/b/o'), 200);
  await skep.delete('t/d/b', 'no');
});

test('held versions stay, and go when they come free', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  const [domain, bucket] = [await skep.make('t/d'), await skep.make('t/d/b', VERSIONED)];
  await skep.make('t/d/free');
  const now = skep.clock.now();
  await skep.write('t/d/b/kept', 100, {
    Lifepoint: `[${new Date(now + DAY).toUTCString()}] deletable=no, [] deletable=yes`,
  });
  for (let index = 0; index < 200; index++) {
    await skep.add(bucket, 'locked', index % 2 === 0 ? { lock: { mode: 'COMPLIANCE', until: now + 30 * DAY } } : {});
  }
  await skep.write('t/d/free/o', 7);
  await skep.delete('t/d', 'now');
  await skep.pass(SECOND);
  const progress = {
    objectsLeft: 101,
    objectsHeld: 101,
    bytesLeft: 200,
    nextFreeAt: new Date(now + DAY).toISOString(),
  };
  expect(await skep.get('/deleted')).toMatchObject([
    { uuid: domain, state: 'held', progress: { ...progress, objectsReclaimed: 101, bytesReclaimed: 107 } },
    { uuid: bucket, state: 'held', progress: { ...progress, objectsReclaimed: 100 } },
  ]);
  await skep.expectRecountToAgree();
  expectStatus(await skep.restore(domain), 409);
  expect(expectStatus(await skep.scsp('GET', `/kept?admin&cid=${bucket}`), 200).body).toHaveLength(100);

  await skep.pass(DAY);
  expect((await skep.get('/deleted'))[0]).toMatchObject({
    state: 'held',
    progress: { objectsLeft: 100, objectsReclaimed: 102 },
  });
  await skep.pass(29 * DAY - HOUR);
  expect(await skep.current('t', 'objectsStored')).toBe(100);
  await skep.pass(HOUR);
  expect([await skep.get('/deleted'), await skep.current('t'), await countBlobs(skep.services)]).toEqual([[], 0, 0]);
});

test('a legal hold outlasts any wait', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  await skep.add(await skep.make('t/d/b'), 'evidence', { lock: { legalHold: true } });
  await skep.delete('t/d/b', 'now');
  for (const wait of [SECOND, 1000 * DAY]) await skep.pass(wait);
  expect(await skep.get('/deleted')).toMatchObject([
    { state: 'held', progress: { objectsLeft: 1, objectsHeld: 1, nextFreeAt: null } },
  ]);
});

test('an administrator lifts the holds without an end in one bucket, and those with a date run on', async ({
  onTestFinished,
}) => {
  const skep = await start(onTestFinished);
  const [bucket, other] = [await skep.make('t/d/b'), await skep.make('t/d/other')];
  const until = skep.clock.now() + 30 * DAY;
  const endless = '[] deletable=no';
  await skep.add(bucket, 'evidence', { lock: { legalHold: true } });
  await skep.add(bucket, 'endless', { headers: [['Lifepoint', endless]] });
  await skep.add(bucket, 'retained', { lock: { legalHold: true, mode: 'COMPLIANCE', until } });
  const dated = `[${new Date(until).toUTCString()}] deletable=no, ${endless}`;
  await skep.add(bucket, 'dated', { headers: [['Lifepoint', dated]] });
  await skep.add(other, 'evidence', { lock: { legalHold: true } });
  const lift = (uuid) => skep.manage('DELETE', `/deleted/${uuid}/holds`);
  const leftAfter = async (wait) => {
    await skep.pass(wait);
    return skep.current('t', 'objectsStored');
  };
  expectStatus(await lift(bucket), 409);
  await skep.delete('t/d', 'yes');
  expectStatus(await lift(bucket), 409);
  expect(await leftAfter(WEEK + SECOND)).toBe(5);

  expectStatus(await lift(bucket), 200);
  expect(await leftAfter(SECOND)).toBe(3);
  skep.clock.advance(WEEK + SECOND);
  // The chain of jobs from before has ended, and only the new one goes on.
  expect([await skep.round(), await skep.round()]).toEqual([2, 1]);
  expect(await leftAfter(17 * DAY)).toBe(1);
  expectStatus(await lift(other), 200);
  expect([await leftAfter(SECOND), await skep.get('/deleted')]).toEqual([0, []]);
  await skep.expectRecountToAgree();
});

test.for([
  ['5 GiB', 5 * GIB, 11],
  ['a terabyte', 1024 * GIB, 60],
])(
  'joined content of %s waits for its readers, and holds up no other',
  async ([, size, minutes], { onTestFinished }) => {
    const skep = await start(onTestFinished);
    const ids = [newBlobId(skep.clock.now()), newBlobId(skep.clock.now())];
    await new Batch(skep.services)
      .put(blobKey(ids[0]), { size, refs: 1, parts: [] })
      .put(blobKey(ids[1]), { size, refs: 1, layout: { pieces: [] } })
      .schedule(releaseBlobsJob, { ids })
      .commit();
    const left = [];
    for (const wait of [0, 1, minutes - 2, 1]) {
      await skep.pass(wait * MINUTE);
      left.push(await countBlobs(skep.services));
    }
    expect(left).toEqual([2, 1, 1, 0]);
  },
);

test('a small delete does not wait for a large one, which shows its progress', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  await skep.fill(await skep.make('t/d/large'), 1500);
  await skep.fill(await skep.make('t/d/small'), 3);
  await skep.settle();
  for (const bucket of ['large', 'small']) await skep.delete(`t/d/${bucket}`, 'now');
  skep.clock.advance(SECOND);
  await skep.round();
  const [entry, ...others] = await skep.get('/deleted');
  expect([entry.name, entry.state, others]).toEqual(['large', 'reclaiming', []]);
  expect(entry.progress.objectsReclaimed).toBeGreaterThan(0);
  expect(entry.progress.objectsReclaimed).toBeLessThan(1500);
});

test('a delete keeps to the rate that is set', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  await writeSettings(skep.services, { 'health.reclaimObjectsPerSecond': 10 });
  await skep.fill(await skep.make('t/d/b'), 1520);
  await skep.delete('t/d/b', 'now');
  for (const [seconds, left] of [
    [1, 80],
    [142, 80],
    [1, 0],
  ]) {
    await skep.pass(seconds * SECOND);
    expect(await skep.current('t', 'objectsStored')).toBe(left);
  }
});

test('reclamation ends the same wherever its process dies', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  await skep.fill(await skep.make('t/d/b', VERSIONED), 200);
  for (const name of ['o1', 'o1', 'o2']) await skep.write(`t/d/b/${name}`, 10);
  await skep.write('t/d', 5);
  await skep.settle();
  await skep.delete('t', 'now');
  skep.clock.advance(SECOND);
  let deaths = 0;
  // Each process gets a little further into the page in hand than the last.
  for (let calls = 0; (await skep.get('/deleted')).length > 0; ) {
    const doomed = mortalServices(skep, calls, deaths % 2 === 1);
    const died = await skep.round(doomed).then(
      () => false,
      () => true,
    );
    await doomed.relay.flush();
    calls = died ? calls + 1 + (calls >> 3) : 0;
    expect(++deaths).toBeLessThan(5000);
  }
  await sweep(skep.services, { afterStart: true });
  await skep.pass(SECOND);
  expect([await skep.current(''), await countBlobs(skep.services)]).toEqual([0, 0]);
  await skep.expectRecountToAgree();
});

test('each reclaimed object is in the audit log under the id of the request that deleted it', async ({
  onTestFinished,
}) => {
  const skep = await start(onTestFinished);
  for (const bucket of ['early', 'late']) {
    await skep.make(`t/d/${bucket}`);
    await skep.write(`t/d/${bucket}/in-${bucket}`, 1);
  }
  const early = (await skep.delete('t/d/early')).headers['gateway-request-id'];
  const late = (await skep.delete('t/d', 'now')).headers['gateway-request-id'];
  await skep.pass(SECOND);
  await eventually(() => {
    const lines = readFileSync(join(skep.folder, 'audit.log'), 'utf8').split('\n');
    const about = (id, name) =>
      lines.filter((line) => line.includes(id) && line.includes('DELETE') && line.includes(name));
    expect([about(early, 'in-early').length, about(late, 'in-late').length]).toEqual([1, 1]);
  });
});

test('the list shows only what the caller may list, and a restore takes more than that', async ({ onTestFinished }) => {
  const skep = await start(onTestFinished);
  const idsys = await skep.get('/etc/idsys.json');
  idsys.local.users.olga = { password: 'olga-password' };
  const policy = await skep.get('/etc/policy.json');
  policy.Statement.push({ Effect: 'Allow', Principal: { user: ['olga'] }, Action: 'ListTenants', Resource: '*' });
  expectStatus(await skep.manage('PUT', '/etc/idsys.json', { json: idsys }), 201);
  expectStatus(await skep.manage('PUT', '/etc/policy.json', { json: policy }), 201);
  await skep.make('own', { 'X-Owner-Meta': 'olga' });
  const [own, secret, tenant] = [await skep.make('own/d/b'), await skep.make('t/e/secret'), await skep.make('gone')];
  for (const place of ['own/d/b', 't/e/secret', 'gone']) await skep.delete(place);
  const olga = { user: 'olga:olga-password' };
  expect(
    (await skep.manage('GET', '/deleted', olga))
      .json()
      .map(({ name }) => name)
      .sort(),
  ).toEqual(['b', 'gone']);
  for (const uuid of [secret, tenant]) {
    expectStatus(await skep.restore(uuid, '', olga), 403);
    expectStatus(await skep.manage('DELETE', `/deleted/${uuid}`, olga), 403);
  }
  expectStatus(await skep.manage('POST', `/tenants/own/deleted/${own}/restore`, olga), 200);
});
