import type { ChildProcess } from 'node:child_process';
import type { Server } from 'node:net';
import { type Stoppable, startLoop } from '../../shared/loop.ts';
import { HEARTBEAT_MILLISECONDS, readMembers } from '../../shared/nodes/members.ts';
import { workerSeries } from '../../storage/monitoring/registry.ts';
import type { StorageNode } from '../../storage/node.ts';
import { forkCommand, tell } from '../child-process.ts';
import { WORKER_COMMAND } from './command.ts';
import { removeLeftovers } from './leftovers.ts';
import type { FrontOptions } from './serve.ts';
import { type OpenVolumes, SHARED_PORTS, type WorkerOrder, type WorkerReport } from './worker.ts';

type SharedPorts = Partial<Record<string, { server: Server }>>;

interface Worker {
  child: ChildProcess;
  ready: Promise<void>;
  exited: Promise<unknown>;
  running: boolean;
}

async function openVolumesOf({ id, services, volumes }: StorageNode): Promise<OpenVolumes> {
  const reports = (await readMembers(services.table)).find((member) => member.id === id)?.volumes ?? [];
  return Object.fromEntries(reports.flatMap((report) => (volumes.has(report.id) ? [[report.id, report.path]] : [])));
}

function startWorker(node: StorageNode, options: FrontOptions, ports: SharedPorts, volumes: OpenVolumes): Worker {
  const { child, exited } = forkCommand(WORKER_COMMAND);
  const key = `worker-${child.pid}`;
  // The node's heartbeat speaks for the worker's uploads too. A worker that falls silent keeps its last claim.
  node.begin(key, node.services.clock.now());
  const ready = new Promise<void>((resolve, reject) => {
    child.on('message', (report: WorkerReport) => {
      if (report === 'listening') tell<WorkerOrder>(child, { start: options, id: node.id, volumes });
      else if (report === 'ready') {
        for (const port of SHARED_PORTS) tell<WorkerOrder>(child, { port }, ports[port]?.server);
        resolve();
      } else if ('failed' in report) reject(new Error(`A worker of ${node.id} failed: ${report.failed}`));
      else if (worker.running) {
        node.begin(key, report.busySince);
        workerSeries(node.services).set(key, report.series);
      }
    });
    exited.then((how) => reject(new Error(`A worker of ${node.id} ended as it started (${how}).`)));
  });
  const worker = { child, ready, exited, running: true };
  exited.then(() => {
    worker.running = false;
    node.end(key);
    workerSeries(node.services).delete(key);
  });
  return worker;
}

/** Runs the further processes of `--workers`, and starts one again when it dies. */
export async function startWorkers(node: StorageNode, options: FrontOptions, ports: SharedPorts): Promise<Stoppable> {
  const atStart = await openVolumesOf(node);
  const workers = Array.from({ length: (options.workers ?? 1) - 1 }, () => startWorker(node, options, ports, atStart));
  await Promise.all(workers.map(({ ready }) => ready));
  /** When each worker died whose unfinished pieces are still on disk, oldest first. */
  const deaths: number[] = [];
  const upkeep = startLoop(node.services, 'The upkeep of workers', HEARTBEAT_MILLISECONDS, async () => {
    const volumes = await openVolumesOf(node);
    for (const [nth, { child, running, exited }] of workers.entries()) {
      if (running) tell<WorkerOrder>(child, { volumes });
      else {
        node.services.log.warn({ ended: await exited }, 'A worker has ended, and is started again');
        deaths.push(node.services.clock.now());
        const next = startWorker(node, options, ports, volumes);
        workers[nth] = next;
        await next.ready;
      }
    }
    if (deaths[0] && (await removeLeftovers(node.services, Object.values(volumes), deaths[0]))) deaths.shift();
  });
  return {
    async stop() {
      await upkeep.stop();
      for (const { child } of workers) tell<WorkerOrder>(child, 'stop');
      await Promise.all(workers.map(({ exited }) => exited));
    },
  };
}
