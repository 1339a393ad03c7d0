import { Batch } from '../../../shared/catalog/batch.ts';
import { SkepError } from '../../../shared/errors.ts';
import type { Outcome } from '../../../shared/management.ts';
import { showHealth, showNode, showVolume } from '../../../shared/nodes/status.ts';
import { loadTopology } from '../../../shared/nodes/topology.ts';
import { actOnVolume, forgetNode, VOLUME_ACTIONS, type VolumeAction } from '../../../shared/nodes/volume-admin.ts';
import { type NewPass, stagePass } from '../../maintenance/health/passes.ts';
import { type Call, done, type Route, removed, route } from '../route.ts';

const common = { under: 'storage', action: 'Administer' } as const;

async function listNodes({ services }: Call): Promise<ReturnType<typeof showNode>[]> {
  const topology = await loadTopology(services);
  return topology.members.map((member) => showNode(topology, member));
}

async function startPass({ services, params: { pass: kind } }: Call): Promise<Outcome> {
  let wanted: NewPass[];
  if (kind === 'scrub' || kind === 'policy' || kind === 'short') wanted = [{ kind }];
  else if (kind === 'orphans') {
    const online = [...(await loadTopology(services)).volumes.values()].filter(({ presence }) => presence === 'online');
    wanted = online.map(({ id }) => ({ kind, subject: id }));
  } else throw new SkepError('notFound', `There is no pass "${kind}". Choose from scrub, policy, short and orphans.`);
  for (const pass of wanted) await stagePass(new Batch(services), pass).commit();
  return done(`The ${kind} pass has started.`);
}

export const NODE_ROUTES: Route[] = [
  route({
    ...common,
    method: 'GET',
    path: '/nodes',
    summary: 'List the storage nodes, with their volumes and problems',
    handle: async (call) => ({ _embedded: { nodes: await listNodes(call) } }),
  }),
  route({
    ...common,
    method: 'GET',
    path: '/nodes/{id}',
    summary: 'Read one storage node',
    async handle(call) {
      const node = (await listNodes(call)).find(({ id }) => id === call.params.id);
      if (!node) throw new SkepError('notFound', `The cluster has no node "${call.params.id}".`);
      return node;
    },
  }),
  route({
    ...common,
    method: 'DELETE',
    path: '/nodes/{id}',
    summary: 'Forget a node that is lost, or that is stopped and has only retired volumes',
    async handle({ services, params: { id = '' } }) {
      await forgetNode(services, id);
      return removed(`The node ${id} is forgotten.`);
    },
  }),
  route({
    ...common,
    method: 'GET',
    path: '/volumes',
    summary: 'List every volume that the cluster has had',
    handle: async ({ services }) => ({
      _embedded: { volumes: [...(await loadTopology(services)).volumes.values()].map(showVolume) },
    }),
  }),
  ...Object.entries(VOLUME_ACTIONS).map(([action, { summary }]) =>
    route({
      ...common,
      method: 'POST',
      path: `/volumes/{id}/${action}`,
      summary,
      query:
        action === 'adopt' ? { erase: 'Take a volume of another catalog, and remove everything on it' } : undefined,
      handle: async ({ services, params: { id = '' }, args }) =>
        done(await actOnVolume(services, action as VolumeAction, id, args.flag('erase'))),
    }),
  ),
  route({
    ...common,
    method: 'GET',
    path: '/health',
    summary: "Whether every object has its protection, and the state of the health processor's passes",
    handle: ({ services }) => showHealth(services),
  }),
  route({
    ...common,
    method: 'POST',
    path: '/health/{pass}',
    summary: 'Start a pass now: scrub, policy, short or orphans',
    handle: startPass,
  }),
];
