// Reclaims a bucket of small objects while another is read, then writes again to see the space reused.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { startLocalRunner } from '../functions/local-runner.ts';
import { Batch } from '../shared/catalog/batch.ts';
import { stageNewBlob } from '../shared/catalog/blobs.ts';
import { ObjectEdit } from '../shared/catalog/object-edit.ts';
import { defaultDomain, findChild } from '../shared/catalog/scope.ts';
import { addVersion } from '../shared/catalog/versioning.ts';
import { systemClock } from '../shared/clock.ts';
import { MIB } from '../shared/limits.ts';
import { writeBlob } from '../storage/blobs/write-blob.ts';
import { startInProcess } from '../test/support/in-process.ts';
import { drainSeconds } from './support/cluster.ts';
import { closedLoop, percentile, wrk } from './support/load.ts';

const BUCKETS = '/tenants/_system/domains/skep/buckets';
const OBJECTS_PER_COMMIT = 20;
const READ_SET = 1000;
const body = Buffer.alloc(1024, 'x');

/** Stores real blobs and rows, many to a commit, and waits until they are metered and indexed. */
async function fill(skep, bucket, count) {
  const { services, node } = skep;
  await skep.manage('PUT', `${BUCKETS}/${bucket}`);
  const scope = await findChild(services, await defaultDomain(services), bucket);
  await closedLoop({ width: 24, count: count / OBJECTS_PER_COMMIT }, async (commit) => {
    const batch = new Batch(services);
    const stored = Array.from({ length: OBJECTS_PER_COMMIT }, async (_, index) => {
      const name = `object-${commit * OBJECTS_PER_COMMIT + index}`;
      const blob = await writeBlob(node, [body], { scope, name, size: body.length });
      const edit = await ObjectEdit.open(batch, scope, name);
      node.end(blob.id);
      stageNewBlob(batch, blob);
      await addVersion(edit, { kind: 'named', size: body.length, blob, headers: [] });
      await edit.stage();
    });
    await Promise.all(stored);
    await batch.commit();
  });
  await drainSeconds(skep);
}

/** MiB on disk of the catalog, the queue and the volume. The audit log has a limit of its own. */
function diskUse({ folder }) {
  const paths = readdirSync(folder).flatMap((name) => (name.startsWith('audit') ? [] : [join(folder, name)]));
  return Number(/(\d+)\s+total/.exec(execFileSync('du', ['-ckl', ...paths]).toString())[1]) / 1024;
}

export default async function ({ quick }) {
  const count = quick ? 40_000 : 1_000_000;
  const skep = await startInProcess({ clock: systemClock });
  const runner = startLocalRunner(skep.services);
  const headers = { cookie: `token=${(await skep.manage('POST', '/tokens')).json().token}` };
  const paths = Array.from({ length: READ_SET }, (_, index) => `/kept/object-${index}`);
  const readRate = async (seconds) => (await wrk(skep.run.scsp, paths, { connections: 32, seconds, headers })).rate;
  await fill(skep, 'kept', READ_SET);
  const empty = diskUse(skep);
  await fill(skep, 'doomed', count);
  const full = diskUse(skep);
  await readRate(1);
  const alone = await readRate(quick ? 2 : 5);

  const start = performance.now();
  await skep.manage('DELETE', `${BUCKETS}/doomed?recursive=now`);
  const [rates, memory] = [[], []];
  let seconds;
  const reclaimed = (async () => {
    while ((await skep.manage('GET', '/deleted')).json().length > 0) {
      if (performance.now() - start > 900_000) throw new Error('The bucket was not reclaimed in 15 minutes.');
      const { heapUsed, external } = process.memoryUsage();
      memory.push((heapUsed + external) / MIB);
      await setTimeout(100);
    }
    await drainSeconds(skep);
    seconds = (performance.now() - start) / 1000;
  })();
  await setTimeout(1000);
  while (seconds === undefined) rates.push(await readRate(2));
  await reclaimed;
  // The last run of reads outlasted the reclamation.
  if (rates.length > 1) rates.pop();
  const [{ objectsStored }] = (await skep.manage('GET', '/meter/usage/objectsStored/current')).json();
  if (objectsStored !== READ_SET) throw new Error(`${objectsStored - READ_SET} objects were left.`);

  const beside = rates.reduce((sum, rate) => sum + rate, 0) / rates.length;
  const quarters = [0, 1, 2, 3].map((quarter) =>
    percentile(memory.slice((quarter * memory.length) / 4, ((quarter + 1) * memory.length) / 4), 0.5).toFixed(0),
  );
  const figure = (value) => Math.round(value).toLocaleString('en');
  console.log(
    `Reclaimed ${figure(count)} objects of 1 KiB, blobs and index included, at ${figure(count / seconds)} a second`,
  );
  console.log(
    `Reads elsewhere: ${figure(alone)} a second before, ${figure(beside)} meanwhile (${figure((100 * beside) / alone)}%)`,
  );
  console.log(`Heap and buffers, the median of each quarter of that time: ${quarters.join(', ')} MiB`);
  const freed = diskUse(skep);
  await fill(skep, 'again', count / 4);
  const sizes = [empty, full, freed, diskUse(skep)].map(figure);
  console.log(
    `On disk: ${sizes[0]} MiB at first, ${sizes[1]} full, ${sizes[2]} reclaimed, ${sizes[3]} with ${figure(count / 4)} new objects`,
  );
  await runner.stop();
  await skep.remove();
}
