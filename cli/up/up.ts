import { rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { createManagementApi } from '../../functions/api/app.ts';
import { startLocalRunner } from '../../functions/local-runner.ts';
import { ensureFirstAdmin } from '../../shared/identity/first-admin.ts';
import { parseSettings, writeSettings } from '../../shared/settings/table.ts';
import { startNode } from '../../storage/start-node.ts';
import { replaceFile } from '../../storage/volumes/files.ts';
import { lockDataFolder } from '../data-folder.ts';
import { startGateway } from '../fronts.ts';
import { closeServices, openServices } from '../open-services.ts';
import type { UpOptions } from './command.ts';
import { openPorts } from './ports.ts';
import { type RunFile, welcome } from './welcome.ts';

const stopSignal = (): Promise<unknown> =>
  new Promise((stop) => {
    process.on('SIGTERM', stop).on('SIGINT', stop);
  });

/** Runs the whole system until it is told to stop. */
export async function up(given: UpOptions): Promise<void> {
  const options = { ...given, data: resolve(given.data) };
  const { data, host } = options;
  const settings = parseSettings(options.set ?? {});
  const stopped = stopSignal();
  const unlock = await lockDataFolder(data);
  const runPath = join(data, 'run.json');
  await rm(runPath, { force: true });

  const services = await openServices({ ...options, alone: options.engine === 'embedded' });
  await writeSettings(services, settings);
  const volumePaths = (options.volume ?? [join(data, 'volumes', '1')]).map((path) => resolve(path));
  const storage = await startNode(services, { id: 'node-1', host, volumePaths });
  const gateway = startGateway(storage.node, createManagementApi(services), data);
  const ports = await openPorts(services, options, gateway.fronts, gateway.observers);
  // After everything that can refuse to start, so that a password is never made and not shown.
  const password = await ensureFirstAdmin(services, process.env.SKEP_ADMIN_PASSWORD);
  const runner = startLocalRunner(services);

  const node = { id: storage.node.id, pid: process.pid, scsp: ports.scsp.url, s3: ports.s3.url, volumes: volumePaths };
  const run: RunFile = {
    pid: process.pid,
    scsp: node.scsp,
    s3: node.s3,
    admin: ports.admin.url,
    metrics: ports.metrics.url,
    nodes: [node],
  };
  console.log(welcome(run, services.cluster.name, process.env.SKEP_ADMIN_PASSWORD ? undefined : password));
  await replaceFile(runPath, `${JSON.stringify(run, null, 2)}\n`);

  await stopped;
  await Promise.all(Object.values(ports).map((listener) => listener.stop()));
  await gateway.stop();
  await services.relay.flush();
  await runner.stop();
  await storage.stop();
  await closeServices(services);
  await rm(runPath, { force: true });
  await unlock();
  process.exit(0);
}
