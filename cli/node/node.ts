import { join, resolve } from 'node:path';
import { startLocalRunner } from '../../functions/local-runner.ts';
import { members } from '../../shared/catalog/keys/nodes.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { ensureFirstAdmin } from '../../shared/identity/first-admin.ts';
import { HEARTBEAT_MILLISECONDS, isOnline } from '../../shared/nodes/members.ts';
import type { Services } from '../../shared/services.ts';
import { parseSettings } from '../../shared/settings/table.ts';
import { startNode } from '../../storage/start-node.ts';
import { lockDataFolder, machineId } from '../data-folder.ts';
import { tlsOf } from '../gateway-options.ts';
import { closeServices, openServices } from '../open-services.ts';
import { watchRootDocuments } from '../root-documents.ts';
import { type RunFile, removeRunFile, writeRunFile } from '../run-file.ts';
import type { NodeFlags } from './command.ts';
import { managementFor } from './management.ts';
import { ALL_PORTS, applySettings, reachableAddress, serveFronts, stopSignal } from './serve.ts';

const DEFAULT_PEER_PORT = 8092;

/** Two nodes with one id would each report the other's volumes as missing. The last run of this one has gone quiet. */
export async function requireFreeId({ table, clock }: Services, id: string): Promise<void> {
  const earlier = (await table.get(keyIn(members, id)))?.value;
  if (!earlier || !isOnline(earlier, clock.now())) return;
  await clock.sleep(2 * HEARTBEAT_MILLISECONDS);
  if ((await table.get(keyIn(members, id)))?.value.seenAt === earlier.seenAt) return;
  throw new Error(`A node with the id ${id} is running at ${earlier.peerUrl}. Give this one another --id.`);
}

/** Runs one node of a cluster on the AWS engines until it is told to stop. */
export async function runNode(flags: NodeFlags): Promise<void> {
  const { host, apiUrl, advertise = reachableAddress(host), subcluster = [] } = flags;
  if (subcluster.length > 1) throw new Error('A node is in one subcluster. Give --subcluster once.');
  const data = resolve(flags.data);
  const settings = parseSettings(flags.set ?? {});
  const tls = tlsOf(flags);
  const stopped = stopSignal();
  const unlock = await lockDataFolder(data);
  await removeRunFile(data);

  // A deployed stack has made the table and the queues, and gives its nodes no right to.
  const creates = apiUrl ? 'catalog' : undefined;
  const services = await openServices({ ...flags, data, engine: 'aws', alone: false, creates });
  const api = managementFor(services, apiUrl);
  const id = flags.id ?? `node-${await machineId(data)}`;
  await requireFreeId(services, id);
  await applySettings(services, settings, true);
  const roots = await watchRootDocuments(services, flags);
  const volumePaths = flags.volume ?? [join(data, 'volumes', '1')];
  const peerPort = flags.peerPort ?? (flags.ports === 'auto' ? 0 : DEFAULT_PEER_PORT);
  const storage = await startNode(services, {
    id,
    host,
    advertise,
    peerPort,
    tls,
    subcluster: subcluster[0],
    volumePaths,
  });
  const fronts = await serveFronts(storage.node, api, ALL_PORTS, {
    ...flags,
    data,
    engine: 'aws',
    portsFile: join(data, 'ports.json'),
  });
  const password = apiUrl ? undefined : await ensureFirstAdmin(services, process.env.SKEP_ADMIN_PASSWORD);
  const runner = apiUrl ? undefined : startLocalRunner(services);

  const { pid } = process;
  const { scsp, s3 } = fronts.urls;
  const run: RunFile = { pid, ...fronts.urls, nodes: [{ id, pid, scsp, s3, volumes: volumePaths }] };
  console.log(`Node ${id} of the cluster "${services.cluster.name}" is ready: SCSP ${scsp}, S3 ${s3}.`);
  for (const { problem } of storage.mounted.refused) console.log(problem);
  if (password && !process.env.SKEP_ADMIN_PASSWORD) {
    console.log(`The user is admin, and the password is ${password}\nIt is shown only this once.`);
  }
  await writeRunFile(data, run);

  await stopped;
  await fronts.stop();
  await runner?.stop();
  await Promise.all([roots.stop(), storage.stop()]);
  await closeServices(services);
  await removeRunFile(data);
  await unlock();
  process.exit(0);
}
