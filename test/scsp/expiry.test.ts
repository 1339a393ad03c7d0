import { describe, expect, test } from 'vitest';
import { mapConcurrently } from '../../shared/batches.ts';
import { historiesIn, objectsIn, removedVersionsOf, versionsOf } from '../../shared/catalog/keys/objects.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { scopeOf } from '../../shared/catalog/scope.ts';
import { DAY, HOUR, MINUTE } from '../../shared/clock.ts';
import { sortableTime } from '../../shared/ids.ts';
import { lifepointsOf } from '../../shared/lifepoints.ts';
import { recount } from '../../shared/metering/recount.ts';
import { reviseObject } from '../../storage/objects/copy-object.ts';
import { putObject } from '../../storage/objects/put-object.ts';
import { CONTEXT } from '../support/http.ts';
import { etagOf, expectNoLeak, httpDate, rowsOf, sharedSkep } from './support.ts';

const skep = sharedSkep();
const VERSIONED = { 'Policy-Versioning': 'enabled' };
const after = (milliseconds) => httpDate(skep.clock.now() + milliseconds);
const expiring = (milliseconds) => ({ Lifepoint: [`[${after(milliseconds)}] deletable=yes`, '[] delete'] });
const setVersioning = (path, value) => skep.must(201, 'COPY', path, { headers: { 'Policy-Versioning': value } });
const scopeAt = async (path) => scopeOf(skep.services, await skep.uuidOf(path));
const lock = async (b, name, value) =>
  reviseObject(skep.node, { scope: await scopeAt(b), name, change: () => ({ lock: value }) });

async function later(milliseconds) {
  skep.clock.advance(milliseconds);
  await skep.drain();
}

describe('a Lifepoint header', () => {
  const endsAt = Date.UTC(2031, 0, 1);
  test.each([
    '[Wed, 01 Jan 2031 00:00:00 GMT] reps=3, deletable=no, [] delete',
    '[wed,1 JAN 2031 00:00:00 gmt]REPS = 3,Deletable=FALSE,[ ]DELETE',
    '[Wednesday, 01-Jan-31 00:00:00 GMT] deletable=no,reps=3 [] delete',
    '[Wed Jan  1 00:00:00 2031] reps=3, deletable=no, [] delete',
  ])('reads %s', (text) => {
    expect(lifepointsOf([['lifepoint', text]])).toEqual([
      { endsAt, reps: '3', deletable: false },
      { endsAt: Number.POSITIVE_INFINITY, delete: true },
    ]);
  });

  test.each([
    '',
    'delete',
    '[ delete',
    '[tomorrow] delete',
    '[1] delete',
    '[Sun, 30 Feb 2031 00:00:00 GMT] reps=2',
    '[Wed, 01 Jan 2031 00:00:00] reps=2',
    '[] reps=0',
    '[] deletable=maybe',
    '[] delete=no',
    '[] delete, deletable=no',
  ])('refuses %j', async (Lifepoint) => {
    const reply = await skep.must(400, 'POST', '/', { body: 'x', headers: { Lifepoint } });
    expect(reply.text).toContain('Lifepoint');
  });
});

describe('a lifepoint', () => {
  test('hides an object at its time with the handlers stopped, and they free it later', async () => {
    const b = await skep.bucket();
    await skep.write(`${b}/o`, 'short-lived', { ...expiring(HOUR), 'X-Kind-Meta': 'brief' });
    const uuid = (await skep.write('/', 'unnamed', expiring(HOUR))).headers['content-uuid'];
    const search = async () => (await skep.must(200, 'GET', `${b}?format=json&x-kind-meta=brief`)).json().length;
    const usage = async () => (await recount(skep.services)).total.bytes;
    await later(HOUR - 60_000);
    const used = await usage();
    expect([await skep.names(b), await search()]).toEqual([['o'], 1]);
    skep.clock.advance(60_000);
    for (const path of [`${b}/o`, `/${uuid}`]) await skep.must(404, 'GET', path);
    for (const method of ['PUT', 'APPEND', 'COPY', 'DELETE']) await skep.must(404, method, `${b}/o`);
    expect([await skep.names(b), await search(), await usage()]).toEqual([[], 0, used]);
    expect(await rowsOf(skep, objectsIn(await skep.uuidOf(b)))).toHaveLength(1);
    await expectNoLeak(skep);
    expect(await usage()).toBe(used - 'short-lived'.length - 'unnamed'.length);
    expect(await rowsOf(skep, objectsIn(await skep.uuidOf(b)))).toEqual([]);
  });

  test('with deletable=no refuses a delete until it ends, and the next applies alone', async () => {
    for (const b of [await skep.bucket(), await skep.bucket(VERSIONED)]) {
      const id = etagOf(await skep.write(`${b}/o`, 'x', { Lifepoint: `[${after(HOUR)}] deletable=no, [] reps=1` }));
      for (const query of ['', `?version=${id}`, '?suspendversioning', '?admin'])
        await skep.must(403, 'DELETE', `${b}/o${query}`);
      skep.clock.advance(HOUR);
      await skep.must(200, 'DELETE', `${b}/o`);
    }
  });

  test('that was replaced, or whose object was overwritten, removes nothing; a renamed object keeps it', async () => {
    const b = await skep.bucket();
    for (const name of ['copied', 'overwritten', 'moved']) await skep.write(`${b}/${name}`, 'x', expiring(HOUR));
    await skep.must(201, 'COPY', `${b}/copied`);
    await skep.must(201, 'COPY', `${b}/moved?preserve&newname=there`);
    skep.clock.advance(HOUR);
    await skep.write(`${b}/overwritten`, 'y', { 'If-None-Match': '*' });
    await expectNoLeak(skep);
    expect((await rowsOf(skep, objectsIn(await skep.uuidOf(b)))).map(({ sk }) => sk)).toEqual([
      'copied',
      'overwritten',
    ]);
  });

  test('does not bring an older version back', async () => {
    const b = await skep.bucket(VERSIONED);
    const older = etagOf(await skep.write(`${b}/o`, 'older'));
    const newer = etagOf(await skep.write(`${b}/o`, 'newer', expiring(HOUR)));
    await later(HOUR);
    for (const query of ['', `?version=${newer}`]) await skep.must(404, 'GET', `${b}/o${query}`);
    expect(await skep.text(`${b}/o?version=${older}`)).toBe('older');
  });

  test('waits for a lock, and for a legal hold', async () => {
    const b = await skep.bucket(VERSIONED);
    for (const name of ['retained', 'held']) await skep.write(`${b}/${name}`, 'x', expiring(HOUR));
    await lock(b, 'retained', { mode: 'COMPLIANCE', until: skep.clock.now() + DAY });
    await lock(b, 'held', { legalHold: true });
    await later(2 * HOUR);
    expect(await skep.names(b)).toEqual(['held', 'retained']);
    await later(DAY);
    expect(await skep.names(b)).toEqual(['held']);
    await lock(b, 'held', {});
    await skep.drain();
    expect(await rowsOf(skep, objectsIn(await skep.uuidOf(b)))).toEqual([]);
  });

  test('that came due in a deleted bucket is acted on after a restore', async () => {
    const b = await skep.bucket();
    const uuid = await skep.uuidOf(b);
    await skep.write(`${b}/o`, 'x', expiring(HOUR));
    await skep.must(200, 'DELETE', `${b}?recursive`);
    await later(2 * HOUR);
    await skep.write(`${b}?admin&recreatecid=${uuid}`, '', CONTEXT);
    await later(DAY);
    expect(await rowsOf(skep, objectsIn(uuid))).toEqual([]);
  });
});

describe('old versions', () => {
  test('go when versioning is disabled, but for held ones, which go later', async () => {
    const b = await skep.bucket(VERSIONED);
    const uuid = await skep.uuidOf(b);
    const plain = etagOf(await skep.write(`${b}/o`, 'plain'));
    const locked = etagOf(await skep.write(`${b}/o`, 'locked'));
    await lock(b, 'o', { mode: 'COMPLIANCE', until: skep.clock.now() + 3 * HOUR });
    await skep.must(200, 'DELETE', `${b}/o`);
    await setVersioning(b, 'disabled');
    await skep.must(404, 'GET', `${b}/o?version=${plain}`);
    await skep.drain();
    await skep.must(404, 'GET', `${b}/o`);
    await skep.must(403, 'DELETE', `${b}/o?version=${locked}`);
    expect(await skep.text(`${b}/o?version=${locked}`)).toBe('locked');
    expect(await rowsOf(skep, versionsOf(uuid, 'o'))).toHaveLength(2);
    await later(DAY + 1000);
    expect(await rowsOf(skep, versionsOf(uuid, 'o'))).toEqual([]);
    await skep.must(404, 'GET', `${b}/o`);
  });

  test('stay when the header is only left out, or says suspended', async () => {
    const b = await skep.bucket(VERSIONED);
    const first = etagOf(await skep.write(`${b}/o`, 'first'));
    for (const headers of [{}, { 'Policy-Versioning': 'suspended' }]) {
      await skep.must(201, 'COPY', b, { headers });
      await skep.write(`${b}/o`, 'later');
      await skep.must(200, 'DELETE', `${b}/o`);
      await skep.drain();
      expect(await skep.text(`${b}/o?version=${first}`)).toBe('first');
    }
  });

  test('follow a domain that disables versioning, and a cluster that disallows it', async () => {
    await skep.write('/?domain=v.example', '', CONTEXT);
    const inDomain = (await skep.write('/b?domain=v.example', '', { ...CONTEXT, ...VERSIONED })).headers[
      'castor-system-alias'
    ];
    const b = await skep.bucket(VERSIONED);
    for (const path of ['/b/o?domain=v.example', `${b}/o`]) for (const body of ['1', '2']) await skep.write(path, body);
    const counts = async () =>
      Promise.all(
        [inDomain, await skep.uuidOf(b)].map(async (uuid) => (await rowsOf(skep, versionsOf(uuid, 'o'))).length),
      );
    await setVersioning('/?domain=v.example', 'disabled');
    await skep.drain();
    expect(await counts()).toEqual([0, 1]);
    await skep.withSettings({ 'policy.versioning': ['disallowed', 'allowed'] }, () => skep.drain());
    expect([await counts(), await skep.text(`${b}/o`)]).toEqual([[0, 0], '2']);
  });

  test('and then their tombstones are swept from all of 1,233 names, and from a name with 130', async () => {
    const b = await skep.bucket(VERSIONED);
    const scope = await scopeAt(b);
    const { uuid } = scope.context;
    const put = (name) => putObject(skep.node, { scope, name, headers: [], body: [] });
    const names = Array.from({ length: 1233 }, (_, index) => `n${index}`);
    for (let round = 0; round < 2; round++) await mapConcurrently(names, 64, put);
    for (let round = 0; round < 129; round++) await put('n500');
    await setVersioning(b, 'disabled');
    await skep.drain();
    expect((await rowsOf(skep, historiesIn(uuid))).map(({ value }) => value.versions)).toEqual(Array(1233).fill(0));
    expect(await rowsOf(skep, removedVersionsOf(uuid, 'n500'))).toHaveLength(130);
    await later(14 * DAY);
    expect([await rowsOf(skep, historiesIn(uuid)), await rowsOf(skep, removedVersionsOf(uuid, 'n500'))]).toEqual([
      [],
      [],
    ]);
    expect(await rowsOf(skep, objectsIn(uuid))).toHaveLength(1233);
  });
});

test('a tombstone lasts 14 days from the last delete of its name', async () => {
  const b = await skep.bucket();
  const histories = historiesIn(await skep.uuidOf(b));
  for (const wait of [10 * DAY, 13 * DAY]) {
    await skep.write(`${b}/o`, 'x');
    await skep.must(200, 'DELETE', `${b}/o`);
    await later(wait);
    expect(await rowsOf(skep, histories)).toHaveLength(1);
  }
  await later(DAY);
  expect(await rowsOf(skep, histories)).toEqual([]);
});

test('a tombstone from a clock that runs ahead goes 14 days after its stamp, and holds up no other', async () => {
  const uuid = await skep.uuidOf(await skep.bucket());
  const bury = (name, ahead) =>
    editObject(skep.services, uuid, name, (edit) =>
      edit.bury('null', sortableTime(skep.clock.now() + ahead).padEnd(32, '0')),
    );
  await Promise.all([bury('on time', 0), bury('a minute ahead', MINUTE), bury('a day ahead', DAY)]);
  const left = [];
  for (const wait of [0, 14 * DAY + HOUR, DAY]) {
    await later(wait);
    left.push((await rowsOf(skep, historiesIn(uuid))).map(({ sk }) => sk));
  }
  expect(left).toEqual([['a day ahead', 'a minute ahead', 'on time'], ['a day ahead'], []]);
});

test('a name that is written again after a delete keeps no history once the tombstone has gone', async () => {
  const b = await skep.bucket();
  await skep.write(`${b}/o`, 'first');
  await skep.must(200, 'DELETE', `${b}/o`);
  await later(DAY);
  await skep.write(`${b}/o`, 'second');
  await later(13 * DAY + HOUR);
  expect([await rowsOf(skep, historiesIn(await skep.uuidOf(b))), await skep.text(`${b}/o`)]).toEqual([[], 'second']);
});
