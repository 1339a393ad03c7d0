import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CONTEXT } from '../support/http.ts';
import { scrape } from '../support/metrics.ts';
import { eventually, PASSWORD, startSkep } from '../support/skep.ts';

let skep;
beforeAll(async () => {
  skep = await startSkep({ args: ['--workers', '2'], set: { 'health.orphanGraceSeconds': 1 } });
  await skep.scsp('POST', '/b', { headers: CONTEXT });
});
afterAll(() => skep.remove());

const workerId = () => Number(execFileSync('pgrep', ['-P', `${skep.run.pid}`]));
const unfinished = () => readdirSync(join(skep.run.nodes[0].volumes[0], 'tmp'));
const fresh = { headers: { Connection: 'close' } };
const open = (method, path) => request(skep.run.scsp + path, { method, agent: false, auth: `admin:${PASSWORD}` });

/** With one process held still, the other must be the one that accepts. */
async function without(pid, work) {
  process.kill(pid, 'SIGSTOP');
  try {
    return await work();
  } finally {
    process.kill(pid, 'SIGCONT');
  }
}

test('what either process writes, the other reads at once, and both are counted', async () => {
  const bodies = Array.from({ length: 60 }, (_, n) => randomBytes(n % 10 === 0 ? 300_000 : 100));
  await Promise.all(
    bodies.map(async (body, n) => {
      expect((await skep.scsp('POST', `/b/${n}`, { ...fresh, body })).status).toBe(201);
      expect((await skep.scsp('GET', `/b/${n}`, fresh)).body.equals(body)).toBe(true);
    }),
  );
  await eventually(async () =>
    expect((await scrape(skep.run.metrics))['skep_requests_total{action="PutObject",port="scsp",status="201"}']).toBe(
      60,
    ),
  );
});

/** An upload that the worker has accepted, and that has sent enough to have a file. */
async function uploadToWorker(path) {
  const upload = open('POST', path);
  upload.setHeader('Expect', '100-continue').flushHeaders();
  await without(skep.run.pid, () => once(upload, 'continue'));
  const before = unfinished();
  upload.write(Buffer.alloc(3_000_000, 1));
  await eventually(() => expect(unfinished()).toHaveLength(before.length + 1));
  return upload;
}

test('a worker that dies is replaced, its successor serves the port, and its unfinished pieces go', async () => {
  const first = workerId();
  (await uploadToWorker('/b/cut-short')).on('error', () => undefined);
  process.kill(first, 'SIGKILL');
  await eventually(() => expect(workerId()).not.toBe(first));
  const read = async () => {
    const sent = open('GET', '/b/1').setTimeout(2000, () => sent.destroy());
    return (await once(sent.end(), 'response'))[0].resume().statusCode;
  };
  // It can start only while the node runs.
  await eventually(() =>
    setTimeout(1000)
      .then(() => without(skep.run.pid, read))
      .then((status) => expect(status).toBe(200)),
  );
  await eventually(() => expect(unfinished()).toEqual([]));
});

test("the orphan sweep spares a worker's slow upload, and a stop lets it finish", async () => {
  const upload = await uploadToWorker('/b/slow');
  await setTimeout(1500);
  await skep.admin('POST', '/api/storage/health/orphans');
  const ended = skep.end();
  await setTimeout(300);
  expect((await once(upload.end('!'), 'response'))[0].resume().statusCode).toBe(201);
  expect(await ended).toBe(0);
  expect((await skep.check()).code).toBe(0);
  skep = await skep.restart();
  expect((await skep.scsp('GET', '/b/slow')).body).toHaveLength(3_000_001);
});
