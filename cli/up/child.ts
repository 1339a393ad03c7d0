import { on } from 'node:events';
import { createManagementApi } from '../../functions/api/app.ts';
import { messageOf } from '../../shared/errors.ts';
import { startNode } from '../../storage/start-node.ts';
import type { CatalogFlags } from '../catalog-flags.ts';
import { joinParent } from '../child-process.ts';
import { serveFronts } from '../node/serve.ts';
import { closeServices, openServices } from '../open-services.ts';
import type { NodePlan } from './layout.ts';

/**
 * What the supervisor says, in this order. A stop has two steps, because a node's requests in flight need the volumes
 * of the others until they have finished.
 */
export type Order = { start: NodePlan; catalog: CatalogFlags } | 'finish' | 'exit';
export type Report = 'listening' | { ready: { scsp: string; s3: string } } | { failed: string } | 'finished';

/** One node of `skep up --nodes`, in a process of its own. */
export async function runChild(): Promise<void> {
  // Without its supervisor nothing guards the data folder.
  const report = joinParent<Report>('skep up');
  const terminated = new Promise((resolve) => process.on('SIGTERM', resolve));
  const orders = on(process, 'message');
  const next = async (): Promise<Order> => (await orders.next()).value[0];
  await report('listening');
  const order = await next();
  if (typeof order === 'string') process.exit(0);
  try {
    const services = await openServices({ ...order.catalog, alone: false, creates: 'nothing' });
    const storage = await startNode(services, order.start.node);
    const fronts = await serveFronts(storage.node, createManagementApi(services), ['scsp', 's3'], order.start.fronts);
    await report({ ready: fronts.urls });
    await Promise.race([next(), terminated]);
    await fronts.stop();
    await report('finished');
    await new Promise((resolve) => process.on('message', (message) => message === 'exit' && resolve(message)));
    await storage.stop();
    await closeServices(services);
    process.exit(0);
  } catch (error) {
    await report({ failed: messageOf(error) });
    process.exit(1);
  }
}
