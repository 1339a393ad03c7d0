import type { ChildProcess } from 'node:child_process';
import { SECOND } from '../../shared/clock.ts';
import type { Services } from '../../shared/services.ts';
import { NODE_SETTINGS } from '../../shared/settings/nodes.ts';
import { readSetting } from '../../shared/settings/store.ts';
import type { CatalogFlags } from '../catalog-flags.ts';
import { forkCommand, tell } from '../child-process.ts';
import type { RunNode } from '../run-file.ts';
import type { Order, Report } from './child.ts';
import { CHILD_COMMAND } from './command.ts';
import type { NodePlan } from './layout.ts';

/** The wait before a restart is taken in steps, so that a change of its setting is followed. */
const STEP_MILLISECONDS = 250;

/** The nodes of `skep up`, in this process or in their own. */
export interface Nodes {
  list(): RunNode[];
  /** Closes their ports to clients, and finishes the requests in flight. */
  finish(): Promise<void>;
  stop(): Promise<void>;
}

interface Child {
  process: ChildProcess;
  ready: Promise<RunNode>;
  /** It serves no more clients. */
  finished: Promise<unknown>;
  exited: Promise<unknown>;
}

function startChild(plan: NodePlan, catalog: CatalogFlags): Child {
  const { child, exited } = forkCommand(CHILD_COMMAND);
  const { id, volumePaths: volumes } = plan.node;
  const ready = new Promise<RunNode>((resolve, reject) => {
    child.on('message', (report: Report) => {
      if (report === 'listening') tell<Order>(child, { start: plan, catalog });
      if (typeof report === 'string') return;
      if ('ready' in report) resolve({ id, pid: child.pid ?? 0, ...report.ready, volumes });
      else reject(new Error(`${id}: ${report.failed}`));
    });
    exited.then((how) => reject(new Error(`${id} ended as it started (${how}).`)));
  });
  const said = new Promise((resolve) =>
    child.on('message', (report: Report) => report === 'finished' && resolve(report)),
  );
  return { process: child, ready, finished: Promise.race([said, exited]), exited };
}

/** Runs each node in a process of its own, and starts one again when it dies. `changed` hears of each restart. */
export async function superviseNodes(
  services: Services,
  plans: NodePlan[],
  catalog: CatalogFlags,
  changed: () => Promise<void>,
): Promise<Nodes> {
  const { clock, log } = services;
  const slots = plans.map((plan) => ({ plan, child: startChild(plan, catalog) }));
  const running = await Promise.all(slots.map(({ child }) => child.ready));
  const ending = new AbortController();
  const { signal } = ending;

  async function waitToRestart(): Promise<void> {
    const diedAt = clock.now();
    const delay = (): Promise<number> =>
      readSetting(services, NODE_SETTINGS.restartSeconds).catch(() => Number.POSITIVE_INFINITY);
    do await clock.sleep(STEP_MILLISECONDS, signal);
    while (!signal.aborted && clock.now() < diedAt + (await delay()) * SECOND);
  }
  async function keepAlive(slot: (typeof slots)[number], nth: number): Promise<void> {
    for (;;) {
      await slot.child.finished;
      // One that was sent SIGTERM on its own waits for this word. So would all, if the signal was for the whole group.
      await clock.sleep(STEP_MILLISECONDS, signal);
      if (signal.aborted) return;
      tell<Order>(slot.child.process, 'exit');
      log.warn(
        { node: slot.plan.node.id, ended: await slot.child.exited },
        'A node has ended, and will be started again',
      );
      await waitToRestart();
      if (signal.aborted) return;
      slot.child = startChild(slot.plan, catalog);
      try {
        running[nth] = await slot.child.ready;
        await changed();
      } catch (err) {
        log.error({ err }, 'A node could not be started again');
      }
    }
  }
  for (const [nth, slot] of slots.entries()) void keepAlive(slot, nth);

  return {
    list: () => running,
    async finish() {
      ending.abort();
      const finishes = slots.map(async ({ child }) => {
        await child.ready.catch(() => undefined);
        tell<Order>(child.process, 'finish');
        await child.finished;
      });
      await Promise.all(finishes);
    },
    async stop() {
      for (const { child } of slots) tell<Order>(child.process, 'exit');
      await Promise.all(slots.map(({ child }) => child.exited));
    },
  };
}
