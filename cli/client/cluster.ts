import { type Api, pathOf, type Row, segment, storageList } from './api.ts';
import type { ClientCommand } from './command.ts';
import { FEED_COLUMNS, feedsWithHealth } from './feeds.ts';
import { plain, table } from './render.ts';

const clusterName = async (api: Api): Promise<string> => String((await storageList(api, 'clusters'))[0]?.name);

const settingsPath = async (api: Api): Promise<string> => `/api/storage/clusters/${await clusterName(api)}/settings`;

export const SETTING_COMMANDS: ClientCommand[] = [
  {
    usage: 'list',
    description: 'List every setting',
    examples: [''],
    columns: ['name', 'value', 'default'],
    run: async (api) => api('GET', await settingsPath(api)),
  },
  {
    usage: 'get <key>',
    description: 'Show a setting, with its meaning',
    examples: ['health.recursiveDeleteDelay'],
    run: async (api, [key]) => api('GET', `${await settingsPath(api)}/${segment(key)}`),
  },
  {
    usage: 'set <key> <value>',
    description: 'Change a setting on every node',
    examples: ['health.recursiveDeleteDelay 86400'],
    run: async (api, [key, value]) => api('PUT', `${await settingsPath(api)}/${segment(key)}`, { json: { value } }),
  },
];

interface Status {
  cluster: string;
  version: unknown;
  nodes: Row[];
  queues: Row[];
  feeds: Row[];
}

export const STATUS_COMMAND: ClientCommand = {
  usage: 'status',
  description: 'Show the nodes, their volumes, the queues and the feeds',
  examples: [''],
  async run(api): Promise<Status> {
    const cluster = await clusterName(api);
    const [{ version }, nodes, { queues }, feeds] = await Promise.all([
      api('GET', `${pathOf()}/version`),
      storageList(api, 'nodes'),
      api<{ queues: Row[] }>('GET', `${pathOf()}/jobs`),
      feedsWithHealth(api),
    ]);
    return { cluster, version, nodes, queues, feeds };
  },
  show({ cluster, version, nodes, queues, feeds }: Status) {
    const volumes = nodes.flatMap(({ id, volumes }) => (volumes as Row[]).map((volume) => ({ ...volume, node: id })));
    return [
      plain(`Cluster "${cluster}", Skep ${version}`),
      table(volumes, ['node', 'status', 'path', 'state', 'freeBytes', 'capacityBytes']),
      table(queues.map(({ name, ...queue }) => ({ queue: name, ...queue }))),
      table(feeds, FEED_COLUMNS),
    ].join('\n\n');
  },
};
