import * as z from 'zod';
import { SkepError } from '../../../shared/errors.ts';
import type { Setting } from '../../../shared/settings/setting.ts';
import { readSettings } from '../../../shared/settings/store.ts';
import { SETTINGS, settingNamed, writeSettings } from '../../../shared/settings/table.ts';
import { type Call, type Route, route } from '../route.ts';

function requireThisCluster({ services, params }: Call): void {
  const { name } = services.cluster;
  if (params.cluster?.toLowerCase() === name.toLowerCase()) return;
  throw new SkepError('notFound', `This cluster is named "${name}", not "${params.cluster}".`);
}

async function show(call: Call, settings: Setting[]): Promise<object[]> {
  requireThisCluster(call);
  const current = await readSettings(call.services);
  return settings.map((setting) => ({
    name: setting.name,
    value: current(setting),
    default: setting.default,
    meaning: setting.meaning,
  }));
}

const showOne = async (call: Call): Promise<unknown> => (await show(call, [settingNamed(call.params.key ?? '')]))[0];
const common = { under: 'storage', action: 'Administer' } as const;

export const SETTING_ROUTES: Route[] = [
  route({
    ...common,
    method: 'GET',
    path: '/clusters',
    summary: "The cluster's name",
    handle: async ({ services }) => ({
      _embedded: { clusters: [{ name: services.cluster.name, id: services.cluster.id }] },
    }),
  }),
  route({
    ...common,
    method: 'GET',
    path: '/clusters/{cluster}/settings',
    summary: 'List the settings',
    handle: (call) => show(call, SETTINGS),
  }),
  route({
    ...common,
    method: 'GET',
    path: '/clusters/{cluster}/settings/{key}',
    summary: 'Read a setting',
    handle: showOne,
  }),
  route({
    ...common,
    method: 'PUT',
    path: '/clusters/{cluster}/settings/{key}',
    summary: 'Change a setting on every node',
    body: z.object({ value: z.json() }),
    async handle(call) {
      requireThisCluster(call);
      await writeSettings(call.services, { [call.params.key ?? '']: call.body.value });
      return showOne(call);
    },
  }),
];
