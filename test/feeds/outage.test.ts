import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { eventually, startSkep } from '../support/skep.ts';
import { feedTo, newBucket, ok, wireTo } from './sites.ts';

let a, b, wire;

beforeAll(async () => {
  [a, b] = await Promise.all([startSkep({ args: ['--name', 'a'] }), startSkep({ args: ['--name', 'b'] })]);
  wire = await wireTo(b.run.scsp);
});

afterAll(async () => {
  wire.close();
  await Promise.all([a.remove(), b.remove()]);
});

const names = (prefix, count) => Array.from({ length: count }, (_, n) => `${prefix}${n}`);

test('a dead target, a killed source and a lost queue lose nothing, and need no operator', async () => {
  const { at } = await newBucket(a);
  const { path } = await feedTo(a, wire.url);
  const health = async () => (await a.admin('GET', `${path}/health`)).json();
  const write = (all) => Promise.all(all.map((name) => ok(at(a)('POST', name, { body: name }))));
  await write(['deleted']);
  await eventually(async () => expect((await at(b)('GET', 'deleted')).status).toBe(200));

  await b.end('SIGKILL');
  await write(names('while-down-', 100));
  await ok(at(a)('DELETE', 'deleted'));
  await eventually(async () =>
    expect(await health()).toMatchObject({
      overallFeedState: 'Blocked',
      reason: expect.stringContaining('cannot be reached'),
    }),
  );
  await write(names('just-before-', 100));
  await a.end('SIGKILL');
  rmSync(join(a.data, 'queue.mdb'));

  [a, b] = await Promise.all([a.restart(), b.restart()]);
  wire.to = b.run.scsp;
  await eventually(async () =>
    expect(await health()).toMatchObject({ overallFeedState: 'OK', pending: 0, failing: 0 }),
  );
  for (const name of [...names('while-down-', 100), ...names('just-before-', 100)]) {
    await eventually(async () => expect((await at(b)('GET', name)).text).toBe(name));
  }
  expect((await at(b)('GET', 'deleted')).status).toBe(404);
});

test('targets that never answer hold up neither writes nor another feed', async () => {
  const silent = await wireTo(b.run.scsp);
  silent.set('silent');
  for (let count = 0; count < 5; count++) await feedTo(a, silent.url);
  const { at } = await newBucket(a);
  for (const name of names('o', 8)) await ok(at(a)('POST', name, { body: name }));
  await eventually(async () => expect((await at(b)('GET', 'o7')).text).toBe('o7'));
  silent.close();
});
