import { afterEach, beforeEach, expect, test } from 'vitest';
import { runJob } from '../../functions/run-job.ts';
import { historiesIn, removedVersionsOf } from '../../shared/catalog/keys/objects.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { allVersions, findCurrent } from '../../shared/catalog/object-lookup.ts';
import { scan } from '../../shared/catalog/scan.ts';
import { findChild, findDomain } from '../../shared/catalog/scope.ts';
import { HOUR } from '../../shared/clock.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { laterStamp } from '../../shared/ids.ts';
import { basicLogin, ReplicaClient } from '../../storage/feeds/replication/client.ts';
import { pushOffers } from '../../storage/feeds/replication/push-offers.ts';
import { createSlots } from '../../storage/feeds/slots.ts';
import { CONTEXT } from '../support/http.ts';
import { dueNow, movableClock, startInProcess } from '../support/in-process.ts';
import { PASSWORD } from '../support/skep.ts';
import { expectSame, feedTo, newBucket, ok, settle, VERSIONED, wireTo } from './sites.ts';

const SEEDS = (process.env.SKEP_FEED_SEEDS ?? '2,3').split(',').map(Number);
const NAMES = ['n0', 'n1', 'n2'];
let clock, a, b, toA, toB;
/** The sites that have stopped, and whose commits therefore fail. */
const stopped = new Set();

beforeEach(async () => {
  clock = movableClock();
  const start = (name, skew) =>
    startInProcess({
      name,
      clock: { ...clock, now: () => clock.now() + skew, advance: (time) => name === 'a' && clock.advance(time) },
      wrap: ({ table, log, ...effects }) => ({
        ...effects,
        log: log.child({}, { level: process.env.SKEP_LOG_LEVEL ?? 'silent' }),
        table: {
          ...table,
          commit: (writes) => (stopped.has(name) ? Promise.reject(new Error('stopped')) : table.commit(writes)),
        },
      }),
    });
  [a, b] = await Promise.all([start('a', 0), start('b', 700)]);
  [toA, toB] = await Promise.all([wireTo(a.run.scsp), wireTo(b.run.scsp)]);
});

afterEach(async () => {
  stopped.clear();
  for (const wire of [toA, toB]) wire.close();
  await Promise.all([a.remove(), b.remove()]);
});

function randomFrom(seed) {
  let state = seed * 2654435761 + 1;
  const next = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  return { chance: (p) => next() < p, pick: (items) => items[Math.floor(next() * items.length)] };
}

const containerOf = async ({ services }, { domain }) => {
  const scope = await findDomain(services, domain);
  return scope && (await findChild(services, scope, 'b'))?.context.uuid;
};

/** Each is tried as a client would try it. Many are refused, as the name or its bucket may not be there. */
const CHANGES = {
  write: ({ client, name, step }) => client('POST', name, { body: `written at step ${step}` }),
  overwrite: ({ client, name, step }) => client('POST', name, { body: Buffer.alloc(step % 9 ? step : 300_000, step) }),
  append: ({ client, name, step }) => client('APPEND', name, { body: `+${step}` }),
  metadata: ({ client, name, step }) => client('COPY', name, { headers: { 'x-step-meta': String(step) } }),
  rename: ({ client, name, random }) => client('COPY', `${name}?preserve&newname=${random.pick(NAMES)}`),
  remove: ({ client, name }) => client('DELETE', name),
  async removeVersion({ site, bucket, client, name, random }) {
    const [container, ids] = [await containerOf(site, bucket), []];
    if (container) for await (const { id } of allVersions(site.services, container, name)) ids.push(id);
    if (ids.length > 0) await client('DELETE', `${name}?version=${random.pick(ids)}`);
  },
  async tag({ site, bucket, name, step }) {
    const container = await containerOf(site, bucket);
    if (!container) return;
    await editObject(site.services, container, name, (edit) => {
      const { current } = edit;
      return (
        current && edit.revise(current, { ...current, s3: { tags: [['step', `${step}`]] }, revised: edit.nextStamp() })
      );
    });
  },
  versioning: ({ client, random }) =>
    client('COPY', '?preserve', {
      headers: { ...CONTEXT, 'Policy-Versioning': random.pick(['enabled', 'enabled', 'suspended']) },
    }),
  async context({ site, bucket, step, random }) {
    const [gone] = (await site.manage('GET', `/tenants/${bucket.tenant}/deleted`)).json();
    if (gone) await site.manage('POST', `/deleted/${gone.uuid}/restore`);
    else if (random.chance(0.5)) await site.manage('PUT', `${bucket.path}/etc/note${step % 2}`, { json: { step } });
    else await site.manage('DELETE', `${bucket.path}${random.pick(['', '/buckets/b'])}?recursive=yes`);
  },
};

/** Everything that was ever seen of each name on either site, and what must be left of it. Agreeing is not enough. */
function ledger() {
  const names = new Map();
  async function note({ services }, container, name) {
    const key = `${container}/${name}`;
    const entry = names.get(key) ?? { versioned: new Set(), removed: new Set(), slot: '', cleared: '', revised: {} };
    names.set(key, entry);
    const present = [];
    for await (const { id, versioned, revised = '' } of allVersions(services, container, name)) {
      if (versioned) entry.versioned.add(id);
      else entry.slot = laterStamp(entry.slot, id);
      entry.revised[id] = laterStamp(entry.revised[id], revised);
      present.push(id + revised);
    }
    for await (const { sk } of scan(services.table, removedVersionsOf(container, name))) entry.removed.add(sk);
    const history = await services.table.get(keyIn(historiesIn(container), name));
    entry.cleared = laterStamp(entry.cleared, history?.value.cleared);
    const due = [...entry.versioned]
      .filter((id) => !entry.removed.has(id))
      .concat(entry.slot > entry.cleared ? entry.slot : []);
    return { present: present.sort(), due: due.map((id) => id + entry.revised[id]).sort() };
  }
  return (site, container) => Promise.all(NAMES.map((name) => note(site, container, name)));
}

test.each(SEEDS)(
  'two sites that feed each other end the same and fall quiet, whatever befalls their jobs (seed %i)',
  async (seed) => {
    const random = randomFrom(seed);
    const buckets = [await newBucket(a), await newBucket(b, VERSIONED)];
    const feeds = [await feedTo(a, toB.url), await feedTo(b, toA.url)];
    await settle(a, b);
    const sites = [
      { site: a, wire: toA, seen: [] },
      { site: b, wire: toB, seen: [] },
    ];
    const setStopped = ({ site, wire }, stop) => {
      stopped[stop ? 'add' : 'delete'](site.services.cluster.name);
      wire.set(stop ? 'down' : 'up');
    };
    const containers = await Promise.all(buckets.map((bucket) => containerOf(a, bucket)));
    const noteAll = ledger();
    const running = new Set();
    for (let step = 1; step <= 160; step++) {
      const side = random.pick(sites);
      const { site, seen } = side;
      if (stopped.has(site.services.cluster.name)) {
        if (random.chance(0.3)) setStopped(side, false);
        continue;
      }
      const [bucket, kind] = [random.pick(buckets), random.pick(Object.keys(CHANGES))];
      const name = random.pick(NAMES);
      if (kind !== 'versioning' || bucket === buckets[1])
        await CHANGES[kind]({ site, bucket, client: bucket.at(site), name, step, random });
      await noteAll(site, containers[buckets.indexOf(bucket)]);
      // Some due jobs lose their message, the rest run in any order beside the next changes, and old messages return.
      const due = (await dueNow(site.services)).filter(() => random.chance(0.5));
      seen.push(...due);
      for (const [queue, message] of [
        ...(random.chance(0.5) ? due.reverse() : due),
        ...seen.slice(-9).filter(() => random.chance(0.2)),
      ]) {
        const job = runJob(site.services, queue, message)
          .catch(() => undefined)
          .finally(() => running.delete(job));
        running.add(job);
      }
      if (random.chance(0.06)) setStopped(side, true);
      if (random.chance(0.3)) await Promise.all(running);
      if (random.chance(0.2)) clock.advance(1500);
    }
    await Promise.all(running);
    for (const side of sites) setStopped(side, false);
    for (let round = 0; round < 3; round++) {
      clock.advance(HOUR);
      await settle(a, b);
    }
    // What was written into a context that the other site had deleted must be there once it is restored.
    for (let round = 0; round < 3; round++) {
      await expectSame(a, b);
      for (const { uuid } of (await a.manage('GET', '/deleted')).json())
        await a.manage('POST', `/deleted/${uuid}/restore`);
      await settle(a, b);
    }
    const outcomes = (await Promise.all(containers.map((container) => noteAll(a, container)))).flat();
    expect(outcomes.map(({ present }) => present)).toEqual(outcomes.map(({ due }) => due));
    expect(outcomes.flatMap(({ due }) => due).length).toBeGreaterThan(3);
    for (const feed of feeds)
      expect(await feed.health()).toMatchObject({ overallFeedState: 'OK', pending: 0, failing: 0 });
    const sent = toA.bytes + toB.bytes;
    clock.advance(HOUR);
    await settle(a, b);
    expect(toA.bytes + toB.bytes).toBe(sent);
  },
  120_000,
);

const orders = (items) =>
  items.length < 2
    ? [items]
    : items.flatMap((item, at) => orders(items.toSpliced(at, 1)).map((rest) => [item, ...rest]));

test.each([[true], [undefined]])(
  'write v1, write v2, delete v1 leave only v2 in every order, with repeats (versioned: %s)',
  async (versioned) => {
    const container = await containerOf(b, await newBucket(b, versioned && VERSIONED));
    const client = new ReplicaClient(b.run.scsp, basicLogin(`admin:${PASSWORD}`), a.services.cluster.id);
    const [v1, deleted, v2] = [1, 2, 3].map(() => a.services.nextStamp());
    const write = (id) => ({ versions: [{ id, kind: 'named', versioned, size: 32, content: id, headers: [] }] });
    const events = [
      write(v1),
      write(v2),
      { versions: [], ...(versioned ? { removed: [[v1, deleted]] } : { cleared: deleted }) },
    ];
    for (const [index, order] of orders(events).entries()) {
      const name = `o${index}`;
      for (const event of [...order, ...order]) {
        const parcel = { offer: { container, name, ...event }, open: (content) => [Buffer.from(content)] };
        const [answer] = await Promise.all(pushOffers({ client, slots: createSlots(1), verify: false }, [parcel]));
        expect(answer.error).toBeUndefined();
      }
      const left = [];
      for await (const { id } of allVersions(b.services, container, name)) left.push(id);
      expect(left).toEqual([v2]);
    }
  },
);

test('a delete on one site during a catch-up from the other stays deleted', async () => {
  const bucket = await newBucket(a);
  await ok(bucket.at(a)('POST', 'o', { body: 'x' }));
  const forth = await feedTo(a, toB.url);
  await settle(a, b);
  await forth.run('pause');
  await feedTo(b, toA.url);
  await ok(bucket.at(a)('DELETE', 'o'));
  await settle(a, b);
  expect(await findCurrent(a.services, await containerOf(a, bucket), 'o')).toBeUndefined();
  await forth.run('resume');
  await settle(a, b);
  expect((await bucket.at(b)('GET', 'o')).status).toBe(404);
});

test('an empty bucket that is deleted on one site can be restored on the other, with what was written there', async () => {
  const bucket = await newBucket(a);
  const [, back] = [await feedTo(a, toB.url), await feedTo(b, toA.url, { paused: true })];
  await settle(a, b);
  await ok(bucket.at(b)('POST', 'unseen', { body: 'x' }));
  await ok(a.manage('DELETE', `${bucket.path}/buckets/b`));
  await settle(a, b);
  await back.run('resume');
  await settle(a, b);
  const [{ uuid }] = (await b.manage('GET', '/deleted')).json();
  await ok(b.manage('POST', `/deleted/${uuid}/restore`));
  await settle(a, b);
  expect((await bucket.at(a)('GET', 'unseen')).text).toBe('x');
});
