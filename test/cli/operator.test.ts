import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { requireFreeId } from '../../cli/node/node.ts';
import { createProgram } from '../../cli/program.ts';
import { planNodes } from '../../cli/up/layout.ts';
import { knownVolumes, members } from '../../shared/catalog/keys/nodes.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { CONTEXT } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { runNode } from '../support/programs.ts';
import { eventually, SKEP, startSkep } from '../support/skep.ts';

test('every command has examples in its help', () => {
  const below = (parent) =>
    parent
      .createHelp()
      .visibleCommands(parent)
      .flatMap((child) => (child.name() === 'help' ? [] : [child, ...below(child)]));
  const lacking = below(createProgram()).filter((command) => {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    return !/Examples:\n.*skep /.test(help);
  });
  expect(lacking.map((command) => command.name())).toEqual([]);
});

test("a node's id is refused while its heartbeat goes on, and free once that has gone quiet", async () => {
  const skep = await startInProcess();
  onTestFinished(() => skep.remove());
  const { table, clock } = skep.services;
  const row = () => table.get(keyIn(members, 'node-1'));
  async function untilNextBeat() {
    const { seenAt } = (await row()).value;
    await eventually(async () => expect((await row()).value.seenAt).toBeGreaterThan(seenAt));
  }
  const running = { table, clock: { ...clock, sleep: untilNextBeat } };
  await requireFreeId(running, 'node-2');
  await expect(requireFreeId(running, 'node-1')).rejects.toThrow('A node with the id node-1 is running');
  const last = await row();
  await requireFreeId({ ...running, table: { get: async () => last } }, 'node-1');
});

test('a start without --nodes keeps the nodes and folders that are still being drained', async () => {
  const skep = await startInProcess();
  onTestFinished(() => skep.remove());
  const planWith = async (node, folder, state) => {
    const value = { id: 'old', node, path: `/data/volumes/${folder}`, state, changedAt: 0 };
    await skep.services.table.commit([{ op: 'put', key: keyIn(knownVolumes, 'old'), value }]);
    const plans = await planNodes(skep.services, { data: '/data', engine: 'embedded', ports: 'auto' });
    return plans.flatMap((plan) => plan.node.volumePaths);
  };
  expect(await planWith('node-1', 2, 'retiring')).toContain('/data/volumes/2');
  expect(await planWith('node-2', 3, 'retiring')).toContain('/data/volumes/3');
  expect(await planWith('node-2', 3, 'retired')).toEqual(['/data/volumes/1']);
});

test('adopt --erase takes a volume of another catalog and empties it, and saved ports survive an editor', async () => {
  let skep = await startSkep({ set: { 'health.orphanGraceSeconds': 0 } });
  onTestFinished(() => skep.remove());
  const { data, run } = skep;
  const command = (...args) => runNode([SKEP, ...args, '--data', data]);
  await skep.scsp('POST', '/b', { headers: CONTEXT });
  expect((await skep.scsp('POST', '/b/x', { body: 'of the old catalog' })).status).toBe(201);
  await skep.end();
  for (const file of ['catalog.mdb', 'queue.mdb']) rmSync(join(data, file));
  await expect(skep.restart()).rejects.toThrow('belongs to the catalog');
  expect(await command('volume', 'adopt', run.nodes[0].volumes[0], '--erase')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Everything on it will be removed'),
  });

  const ports = join(data, 'ports.json');
  writeFileSync(ports, `\ufeff${readFileSync(ports, 'utf8')}\r\n`, 'utf16le');
  skep = await skep.restart();
  expect(skep.output()).not.toContain('Free ports are taken instead');
  await eventually(async () => {
    const { passes } = (await skep.admin('GET', '/api/storage/health')).json();
    expect(passes.find(({ kind }) => kind === 'orphans')).toMatchObject({ counts: { collected: 1 } });
  });
  expect(JSON.parse((await command('check', '--json')).stdout)).toMatchObject({ orphans: 0, disagreements: [] });
}, 180_000);
