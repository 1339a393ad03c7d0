import { execFileSync } from 'node:child_process';
import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { startAws } from '../test/support/aws.ts';
import { CONTEXT } from '../test/support/http.ts';
import { startStackNode } from '../test/support/lambda/nodes.ts';
import { startStack } from '../test/support/lambda/stack.ts';
import { synthesize } from '../test/support/lambda/synth.ts';
import { temporaryFolder } from '../test/support/skep.ts';
import { capacityCounter, newTally } from './support/capacity.ts';

const STACK = { nodes: 'node-1,node-2', image: 'ami-0123456789abcdef0' };
const HANDLERS = ['feeds', 'tokens', 'metering', 'reclaim', 'policy'];
const CLIENTS = 32;
const QUIET_MILLISECONDS = 4000;
const LOAD = 'const start = performance.now(); require(process.argv[1]); console.log(performance.now() - start)';

const body = Buffer.alloc(4096);
const path = (n) => `/bench/photos/2031/07/camera-12/${String(n).padStart(12, '0')}.jpg`;
const write = (n) => ['POST', path(n), { body, headers: { 'Content-Type': 'image/jpeg' } }];
const OPERATIONS = {
  write,
  read: (n) => ['GET', path(n)],
  'list 100': () => ['GET', '/bench?format=json&size=100'],
  overwrite: write,
  delete: (n) => ['DELETE', path(n)],
};

const row = (cells) => console.log(`| ${cells.join(' | ')} |`);
function table(head, rows) {
  for (const cells of [head, head.map(() => '---'), ...rows]) row(cells);
}

function printBundles({ lambdas }, assembly) {
  const rows = ['api', 'feeds', 'sweep', 'maintenance'].map((name) => {
    const file = join(assembly, lambdas[name].definition.Metadata['aws:asset:path'], 'index.js');
    const loads = Array.from({ length: 5 }, () => Number(execFileSync(process.execPath, ['-e', LOAD, file])));
    const median = loads.sort((a, b) => a - b)[2];
    return [name === 'feeds' ? 'each handler' : name, Math.round(statSync(file).size / 1000), Math.round(median)];
  });
  table(['Bundle', 'kB', 'Load in a fresh process, ms (median of 5)'], rows);
}

/** Returns `measure(work)`, which gives what the work cost once the handlers have gone quiet, and what went on beside it. */
function watch({ proxy, lambdas }) {
  const count = capacityCounter();
  const scheduled = [lambdas.sweep.definition.Role, lambdas.maintenance.definition.Role];
  const invocations = () => HANDLERS.reduce((sum, name) => sum + lambdas[name].invocations, 0);
  let [tally, lastCallAt] = [newTally(), 0];
  proxy.observe = (call, answer) => {
    // Heartbeats and schedules cost the same whatever the load.
    const isFixed = scheduled.includes(call.caller) || JSON.stringify(call.input).includes('{"S":"nodes"}');
    const before = tally.writes;
    count(isFixed ? newTally() : tally, call, answer);
    if (tally.writes > before) lastCallAt = Date.now();
  };
  return async (work) => {
    tally = newTally();
    const before = invocations();
    await work();
    lastCallAt = Date.now();
    for (let round = 0; round < 600 && Date.now() - lastCallAt < QUIET_MILLISECONDS; round++) await setTimeout(100);
    return { ...tally, invocations: invocations() - before };
  };
}

async function printOperations(cloud, measure, [{ scsp, admin }], count) {
  async function expectSuccess(reply) {
    const { status, text } = await reply;
    if (status >= 300) throw new Error(`A request failed with ${status}: ${text}`);
  }
  const setting = (name, value) =>
    expectSuccess(admin('PUT', `/api/storage/clusters/skep/settings/${name}`, { json: { value } }));
  await measure(async () => {
    // So that the removal of pieces falls inside the measurement.
    await setting('health.blobGraceSeconds', 1);
    await expectSuccess(scsp('POST', '/bench', { headers: CONTEXT }));
  });
  console.log(
    `\nEach of ${count} requests for 4 KiB objects, ${CLIENTS} at a time, with all the work that follows it:\n`,
  );
  const head = [
    'DynamoDB calls',
    'Read units',
    'Write units',
    'SQS calls',
    'Invocations',
    'Table bytes',
    'Changes a relay commit',
  ];
  table(['Operation', ...head, 'Write units by partition'], []);
  for (const [name, requestFor] of Object.entries(OPERATIONS)) {
    let next = 0;
    async function client() {
      while (next < count) await expectSuccess(scsp(...requestFor(next++)));
    }
    const tally = await measure(() => Promise.all(Array.from({ length: CLIENTS }, client)));
    const each = (total) => (total / count).toFixed(2);
    const kinds = Object.entries(tally.writesByKind).filter(([, units]) => units / count >= 0.05);
    row([
      name,
      ...[tally.calls, tally.reads, tally.writes, tally.sqs, tally.invocations].map(each),
      Math.round(tally.storedBytes / count),
      tally.relays ? Math.round(tally.relayed / tally.relays) : '',
      kinds.map(([kind, units]) => `${kind} ${each(units)}`).join(', '),
    ]);
  }
  const problems = [...cloud.denied, ...cloud.crashes];
  if (problems.length > 0) throw new Error(problems.join('\n'));
}

/** The size and load time of each Lambda bundle, and what each operation asks of DynamoDB, SQS and Lambda. */
export default async function ({ quick }) {
  const folder = temporaryFolder();
  const assembly = await synthesize(folder, STACK);
  const aws = await startAws();
  const cloud = await startStack(aws, assembly);
  const measure = watch(cloud);
  const nodes = [];
  try {
    await cloud.lambdas.maintenance.invoke({});
    printBundles(cloud, folder);
    for (const id of STACK.nodes.split(',')) nodes.push(await startStackNode(cloud, id));
    await printOperations(cloud, measure, nodes, quick ? 96 : 1000);
  } finally {
    await Promise.all(nodes.map((node) => node.remove()));
    await cloud.stop();
    await aws.stop();
    rmSync(folder, { recursive: true });
  }
}
