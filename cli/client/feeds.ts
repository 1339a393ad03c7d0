import type { FeedHealth } from '../../shared/feeds/health-report.ts';
import { type Api, type Row, storageList } from './api.ts';
import type { ClientCommand, Options } from './command.ts';
import { askSecret, showProgress } from './terminal.ts';

interface Feed extends Row {
  id: number;
  name: string;
  type: string;
}

const feedPath = ({ type, id }: Feed): string => `/api/storage/${type}feeds/${id}`;
export const FEED_COLUMNS = [
  'id',
  'name',
  'type',
  'overallFeedState',
  'pending',
  'failing',
  'oldestPendingSeconds',
  'reason',
];

async function allFeeds(api: Api): Promise<Feed[]> {
  const lists = ['searchfeeds', 'replicationfeeds', 's3backupfeeds'].map((name) => storageList<Feed>(api, name));
  return (await Promise.all(lists)).flat();
}

const withHealth = async (api: Api, feed: Feed): Promise<Row> => ({
  ...feed,
  ...(await api('GET', `${feedPath(feed)}/health`)),
});
export const feedsWithHealth = async (api: Api): Promise<Row[]> =>
  Promise.all((await allFeeds(api)).map((feed) => withHealth(api, feed)));

async function feedNamed(api: Api, wanted: string | undefined): Promise<Feed> {
  const feeds = await allFeeds(api);
  const byId = feeds.filter(({ id }) => `${id}` === wanted);
  const [feed, second] = byId.length > 0 ? byId : feeds.filter(({ name }) => name === wanted);
  if (!feed || second)
    throw new Error(`${second ? 'Several feeds are' : 'No feed is'} named "${wanted}". See skep feed list.`);
  return feed;
}

/** Waits until nothing is pending, and returns the health that it ends with. */
async function follow(api: Api, feed: Feed): Promise<FeedHealth> {
  const read = (): Promise<FeedHealth> => api<FeedHealth>('GET', `${feedPath(feed)}/health`);
  await showProgress(async () => {
    const { overallFeedState, reason, pending, done, failing, catchingUp } = await read();
    if (overallFeedState !== 'OK') throw new Error(`The feed is ${overallFeedState.toLowerCase()}: ${reason}`);
    if (pending === 0 && failing > 0)
      throw new Error(`${failing} could not be delivered. See skep feed failures ${feed.id}.`);
    return pending > 0
      ? `${done} done, ${catchingUp ? 'at least ' : ''}${pending} pending, ${failing} failing`
      : undefined;
  });
  return read();
}

const SCOPE = {
  '--domains <patterns>': 'only these domains, with commas between; * stands for any text',
  '--keep-deleted': 'do not pass deletes on',
};
const scopeOf = ({ domains, keepDeleted }: Options): Row => ({
  domains: domains?.split(','),
  propagateDeletes: !keepDeleted,
});

const onFeed = (name: string, description: string, run: (api: Api, feed: Feed) => Promise<unknown>): ClientCommand => ({
  usage: `${name} <feed>`,
  description,
  examples: ['west'],
  run: async (api, [wanted]) => run(api, await feedNamed(api, wanted)),
});

const order = (name: string, description: string, done: string): ClientCommand =>
  onFeed(name, description, async (api, feed) => ({
    ...(await api('POST', `${feedPath(feed)}/${name}`)),
    message: `${done} the feed "${feed.name}".`,
  }));

export const FEED_COMMANDS: ClientCommand[] = [
  {
    usage: 'list',
    description: 'List the feeds, with their health',
    examples: [''],
    columns: FEED_COLUMNS,
    run: feedsWithHealth,
  },
  {
    usage: 'replicate <name> <scsp-url>',
    description:
      "Copy everything to another Skep. Its administrator's password is asked for, or read from standard input",
    examples: ['west https://west.example.com:8080'],
    options: { '--user <name>': 'an administrator there (default: admin)', ...SCOPE },
    async run(api, [name, url], options) {
      const { user = 'admin' } = options;
      const target = { url, user, password: await askSecret(`The password of ${user} at ${url}`) };
      return api('POST', '/api/storage/replicationfeeds', { json: { name, target, ...scopeOf(options) } });
    },
  },
  {
    usage: 'backup <name> <bucket> <access-key>',
    description: 'Back everything up to an S3 bucket. The secret key is asked for, or read from standard input',
    examples: ['vault skep-backup AKIAEXAMPLE --endpoint https://s3.example.com'],
    options: {
      '--endpoint <url>': 'the S3 server (default: Amazon)',
      '--region <name>': 'its region',
      '--prefix <folder>': 'a folder in the bucket',
      ...SCOPE,
    },
    async run(api, [name, bucket, accessKeyId], options) {
      const { endpoint, region, prefix } = options;
      const target = {
        endpoint,
        region,
        prefix,
        bucket,
        accessKeyId,
        secretAccessKey: await askSecret('The secret key'),
      };
      return api('POST', '/api/storage/s3backupfeeds', { json: { name, target, ...scopeOf(options) } });
    },
  },
  onFeed('show', 'Show a feed, by its name or id', withHealth),
  onFeed('failures', 'List what it could not deliver', (api, feed) => api('GET', `${feedPath(feed)}/failures`)),
  onFeed('wait', 'Wait until it has delivered everything', follow),
  onFeed('verify', 'Compare both sides, and send again what differs', async (api, feed) => {
    await api('POST', `${feedPath(feed)}/verify`);
    const health = await follow(api, feed);
    return health.verification ?? health;
  }),
  order('pause', 'Stop delivering, and keep the changes for later', 'Paused'),
  order('resume', 'Deliver again', 'Resumed'),
  order('retry', 'Try what has failed again now', 'Retrying'),
  onFeed('delete', 'Delete a feed. What it delivered stays', (api, feed) => api('DELETE', feedPath(feed))),
];
