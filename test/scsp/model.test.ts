import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MINUTE } from '../../shared/clock.ts';
import { recount } from '../../shared/metering/recount.ts';
import { ENGINES, startAws } from '../support/aws.ts';
import { startInProcess } from '../support/in-process.ts';
import { BucketModel } from './bucket-model.ts';
import { etagOf, expectNoLeak, httpDate, withHelpers } from './support.ts';

const NAMES = ['a', 'a/', 'a/b', 'a//c', 'b/\uFF5E', 'b/\u{1F600}'];
const SEED = Number(process.env.SKEP_TEST_SEED ?? 31_415);
const RUNS = Number(process.env.SKEP_TEST_RUNS ?? 0);

const name = fc.constantFrom(...NAMES);
const rarely = (arbitrary) => fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary });
const write = {
  name,
  body: fc.string({ maxLength: 8 }),
  color: fc.constantFrom(undefined, 'red', 'blue'),
  expires: rarely(fc.constant(true)),
  inPlace: rarely(fc.constant(true)),
};
const update = { ...write, preserve: fc.boolean(), newName: rarely(name) };
const step = (weight, kind, fields = {}) => ({ weight, arbitrary: fc.record({ kind: fc.constant(kind), ...fields }) });
const steps = fc.oneof(
  step(6, 'POST', { ...write, inParts: rarely(fc.constant(true)) }),
  step(2, 'PUT', update),
  step(4, 'APPEND', { ...update, version: rarely(fc.nat()), inParts: rarely(fc.constant(true)) }),
  step(3, 'COPY', { ...update, version: rarely(fc.nat()) }),
  step(3, 'DELETE', { name, inPlace: write.inPlace }),
  step(2, 'DELETE', { name, version: fc.nat() }),
  step(1, 'policy', { value: fc.constantFrom('enabled', 'enabled', 'suspended', 'disabled') }),
  step(1, 'wait'),
  step(3, 'list', {
    prefix: fc.constantFrom('', 'a', 'a/', 'b/'),
    delimiter: fc.constantFrom('', '/', '//'),
    size: fc.integer({ min: 1, max: 3 }),
  }),
);

const queryOf = (args) => new URLSearchParams(Object.entries(args).filter(([, value]) => value !== undefined));

/** Plays steps on one new bucket and on the model, and compares every answer. */
function player(skep, bucket, model) {
  const pathOf = (object) => `${bucket}/${encodeURIComponent(object)}`;

  async function pages(args) {
    const rows = [];
    for (let marker = ''; marker !== undefined; ) {
      const reply = await skep.must(200, 'GET', `${bucket}?format=json&${queryOf(args)}&marker=${marker}`);
      rows.push(...reply.json());
      marker = reply.headers['skep-next-marker'];
    }
    return rows;
  }

  async function compare(object) {
    const versions = model.versionsOf(object);
    // No answer names the marker that a rename or an expiry leaves.
    const known = versions.filter(({ id }) => id);
    for (const [id, expected] of [[undefined, versions.at(-1)], ...known.map((version) => [version.id, version])]) {
      const found = expected && !expected.marker;
      const reply = await skep.must(found ? 200 : 404, 'GET', `${pathOf(object)}?${queryOf({ version: id })}`);
      if (!found) continue;
      expect([etagOf(reply), reply.text, reply.headers['x-color-meta']]).toEqual([
        expected.id,
        expected.body,
        expected.color,
      ]);
    }
  }

  async function send({ kind, name: object, body, color, expires, inParts, preserve, inPlace, newName }, version) {
    const query = queryOf({ preserve, suspendversioning: inPlace, newname: newName, version });
    const headers = {
      ...(color && { 'X-Color-Meta': color }),
      ...(expires && { Lifepoint: `[${httpDate(skep.clock.now() + 30 * MINUTE)}] deletable=yes, [] delete` }),
    };
    const path = pathOf(object);
    if (!inParts) return skep.scsp(kind, `${path}?${query}`, { headers, body: kind === 'COPY' ? '' : body });
    const started = await skep.scsp(kind, `${path}?uploads&${query}`, { headers });
    if (started.status !== 202) return started;
    const upload = skep.upload(path, started.headers['castor-system-uploadid']);
    const done = await upload.complete([await upload.part(7, body.slice(3)), await upload.part(2, body.slice(0, 3))]);
    if (done.status !== 202) await skep.must(200, 'DELETE', upload.url);
    return { ...done, status: Number(done.trailers['castor-system-result'] ?? done.status) };
  }

  const others = {
    async policy({ value }) {
      await skep.must(201, 'COPY', bucket, { headers: { 'Policy-Versioning': value } });
      model.setPolicy(value);
      await skep.drain();
    },
    async wait() {
      skep.clock.advance(60 * MINUTE);
      model.expire();
      expect(await skep.names(bucket)).toEqual(model.list({}));
      await skep.drain();
    },
    async list({ prefix, delimiter, size }) {
      const rows = await pages({ prefix, size, delimiter: delimiter || undefined });
      expect(rows.map((row) => row.name ?? row.subdir)).toEqual(model.list({ prefix, delimiter }));
    },
  };

  return {
    async play(next) {
      if (others[next.kind]) return others[next.kind](next);
      const stored = model.versionsOf(next.name).filter(({ id }) => id);
      const version =
        next.version === undefined ? undefined : (stored[next.version % stored.length]?.id ?? '0'.repeat(32));
      const reply = await send(next, version);
      const id = reply.headers.etag && etagOf(reply);
      expect(reply.status, reply.text).toBe(model.apply({ ...next, version }, id));
      for (const object of new Set([next.name, next.newName ?? next.name])) await compare(object);
    },
    async finish() {
      for (const object of NAMES) await compare(object);
      const listed = await pages({ versions: 'yes', size: 4 });
      const sizes = (rows) => rows.map(([object, size]) => `${object} ${size}`).sort();
      const kept = NAMES.flatMap((object) => model.versionsOf(object).map(({ body = '' }) => [object, body.length]));
      expect(sizes(listed.map((row) => [row.name, row.bytes ?? 0]))).toEqual(sizes(kept));
      await skep.drain();
      expect((await recount(skep.services)).total.bytes).toBe(kept.reduce((sum, [, size]) => sum + size, 0));
    },
  };
}

describe.each(ENGINES)('on the %s engines', (engine) => {
  let aws, skep;
  beforeAll(async () => {
    aws = engine === 'aws' ? await startAws() : undefined;
    skep = withHelpers(await startInProcess({ aws, set: { 'health.blobGraceSeconds': 0 } }));
  });
  afterAll(async () => {
    await skep?.remove();
    await aws?.stop();
  });

  test('random writes, renames, deletes, versions, expiries and listings agree with a model', async () => {
    const property = fc.asyncProperty(
      fc.constantFrom('enabled', 'enabled', 'disabled'),
      fc.array(steps, { minLength: 1, maxLength: 80, size: 'max' }),
      async (policy, sequence) => {
        const bucket = await skep.bucket({ 'Policy-Versioning': policy });
        const { play, finish } = player(skep, bucket, new BucketModel(policy));
        try {
          for (const [index, next] of sequence.entries()) {
            await play(next).catch((cause) => {
              const bears = ({ kind, name, newName }) =>
                ['policy', 'wait'].includes(kind) ||
                [name, newName].some((one) => one && [next.name, next.newName].includes(one));
              const story = sequence
                .slice(0, index + 1)
                .filter(bears)
                .map((each) => JSON.stringify(each));
              throw new Error(`${cause.message}, after:\n${policy}\n${story.join('\n')}`, { cause });
            });
          }
          await finish();
        } finally {
          await skep.must(200, 'DELETE', `${bucket}?recursive=now`);
          skep.clock.advance(MINUTE);
          await skep.drain();
        }
      },
    );
    const numRuns = RUNS || (aws ? 3 : 15);
    // Shrinking replays hundreds of sequences. The steps of the name that went wrong say as much.
    await fc.assert(property, { seed: SEED, numRuns, endOnFailure: true });
    await expectNoLeak(skep);
    expect((await recount(skep.services)).total).toEqual({ bytes: 0, stored: 0, objects: 0 });
  }, 280_000);
});
