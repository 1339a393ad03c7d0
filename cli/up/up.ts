import { join, resolve } from 'node:path';
import { createManagementApi } from '../../functions/api/app.ts';
import { startLocalRunner } from '../../functions/local-runner.ts';
import { ensureFirstAdmin } from '../../shared/identity/first-admin.ts';
import { createServices, type Services } from '../../shared/services.ts';
import { parseSettings } from '../../shared/settings/table.ts';
import { StorageNode } from '../../storage/node.ts';
import { startNode } from '../../storage/start-node.ts';
import { lockDataFolder } from '../data-folder.ts';
import { tlsOf } from '../gateway-options.ts';
import { ALL_PORTS, applySettings, serveFronts, stopSignal } from '../node/serve.ts';
import { closeServices, openServices } from '../open-services.ts';
import { watchRootDocuments } from '../root-documents.ts';
import { type RunFile, removeRunFile, writeRunFile } from '../run-file.ts';
import type { UpOptions } from './command.ts';
import { type NodePlan, planNodes } from './layout.ts';
import { policyNotes, volumeProblems } from './notes.ts';
import { type Nodes, superviseNodes } from './supervisor.ts';
import { welcome } from './welcome.ts';

type Machine = Nodes & { admin: string; metrics: string };

/** One node, which shares this process with everything else. */
async function startSingle(services: Services, plan: NodePlan): Promise<Machine> {
  const storage = await startNode(services, plan.node);
  const { urls, stop: finish } = await serveFronts(storage.node, createManagementApi(services), ALL_PORTS, plan.fronts);
  const node = { id: plan.node.id, pid: process.pid, scsp: urls.scsp, s3: urls.s3, volumes: plan.node.volumePaths };
  return { ...urls, list: () => [node], finish, stop: storage.stop };
}

/** Nodes in processes of their own. This one keeps the admin and metrics ports, which so outlive any of them. */
async function startSeveral(
  services: Services,
  plans: NodePlan[],
  options: UpOptions,
  changed: () => Promise<void>,
): Promise<Machine> {
  const own = { ...options, portsFile: join(options.data, 'ports.json'), supervised: plans.map(({ node }) => node.id) };
  const api = createManagementApi(services);
  const fronts = await serveFronts(new StorageNode('supervisor', services), api, ['admin', 'metrics'], own);
  const nodes = await superviseNodes(services, plans, options, changed);
  return { ...nodes, ...fronts.urls, finish: async () => void (await Promise.all([nodes.finish(), fronts.stop()])) };
}

/** Runs the whole system until it is told to stop. */
export async function up(given: UpOptions): Promise<void> {
  const options = { ...given, data: resolve(given.data) };
  const { data } = options;
  const settings = parseSettings(options.set ?? {});
  tlsOf(options);
  const stopped = stopSignal();
  const unlock = await lockDataFolder(data);
  await removeRunFile(data);

  const opened = await openServices({ ...options, alone: false });
  const plans = await planNodes(opened, options);
  const [first, second] = plans as [NodePlan, ...NodePlan[]];
  const services = createServices({
    ...opened,
    alone: options.engine === 'embedded' && !second && (options.workers ?? 1) === 1,
  });
  await applySettings(services, settings, second !== undefined);
  const roots = await watchRootDocuments(services, options);

  let written: Promise<void> = Promise.resolve();
  const describe = (): RunFile => {
    const [nodes, { admin, metrics }] = [machine.list(), machine];
    return { pid: process.pid, scsp: nodes[0]?.scsp ?? '', s3: nodes[0]?.s3 ?? '', admin, metrics, nodes };
  };
  const publish = (): Promise<void> => {
    written = Promise.allSettled([written]).then(() => writeRunFile(data, describe()));
    return written;
  };
  const machine = second ? await startSeveral(services, plans, options, publish) : await startSingle(services, first);
  const { problems, usable } = await volumeProblems(services, plans);
  if (usable) {
    // After everything that can refuse to start, so that a password is never made and not shown.
    const password = await ensureFirstAdmin(services, process.env.SKEP_ADMIN_PASSWORD);
    const runner = startLocalRunner(services);
    const notes = [...problems, ...(await policyNotes(services, plans.length))];
    console.log(
      welcome(describe(), services.cluster.name, process.env.SKEP_ADMIN_PASSWORD ? undefined : password, notes),
    );
    await publish();
    await stopped;
    await machine.finish();
    await runner.stop();
  } else await machine.finish();

  await Promise.all([roots.stop(), machine.stop()]);
  await closeServices(services);
  await Promise.allSettled([written]);
  await removeRunFile(data);
  await unlock();
  if (!usable) throw new Error(['No volume can be used.', ...problems].join('\n'));
  process.exit(0);
}
