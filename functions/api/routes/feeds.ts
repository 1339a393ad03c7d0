import { choiceOf } from '../../../shared/arguments.ts';
import { readDocument, writeDocument } from '../../../shared/catalog/documents.ts';
import { describe } from '../../../shared/catalog/scope.ts';
import { SkepError } from '../../../shared/errors.ts';
import { type Feed, type FeedType, listFeeds, readFeed } from '../../../shared/feeds/feed.ts';
import { feedHealth } from '../../../shared/feeds/health.ts';
import { REMOTE_WRITE, remoteWriteSetter } from '../../../shared/feeds/remote-write.ts';
import { LIMITS } from '../../../shared/limits.ts';
import type { Services } from '../../../shared/services.ts';
import { changeSchema, creationSchema, describeFeed } from '../../feeds/definition.ts';
import { changeFeed, createFeed, deleteFeed, listFailures, retryFeed, verifyFeed } from '../../feeds/manage.ts';
import { type Call, type Route, removed, route, written } from '../route.ts';

const KINDS: [type: FeedType, noun: string][] = [
  ['replication', 'replication feed'],
  ['s3backup', 'S3 backup feed'],
  ['search', 'search feed'],
];

const COMMANDS: [name: string, summary: string, run: (services: Services, id: number) => Promise<Feed>][] = [
  [
    'pause',
    'Stop delivering, and keep the changes for later',
    (services, id) => changeFeed(services, id, { paused: true }),
  ],
  ['resume', 'Deliver again after a pause', (services, id) => changeFeed(services, id, { paused: false })],
  ['retry', 'Try what has failed, or is blocked, again now', retryFeed],
  ['verify', 'Compare both sides and resend what differs; health shows the result', verifyFeed],
];

const ADMIN = { under: 'storage', action: 'Administer' } as const;

function creationRoute(type: FeedType, noun: string): Route {
  const shape = { ...ADMIN, method: 'POST', path: `/${type}feeds` } as const;
  if (type === 'search') {
    const refusal = 'Search is built in as feed 0, and needs no search server. No other search feed can be made.';
    return route({
      ...shape,
      summary: 'Refused: search is built in',
      handle: () => Promise.reject(new SkepError('badRequest', refusal)),
    });
  }
  return route({
    ...shape,
    summary: `Create a new ${noun}, which first catches up with what exists`,
    body: creationSchema(type),
    handle: async ({ services, body }) =>
      Response.json(describeFeed(await createFeed(services, type, body)), { status: 201 }),
  });
}

function routesOf([type, noun]: [FeedType, string]): Route[] {
  const collection = `${type}feeds`;
  const path = `/${collection}/{id}`;
  async function feedIn({ services, params: { id = '' } }: Call): Promise<Feed> {
    const feed = /^\d{1,9}$/.test(id) ? await readFeed(services, Number(id)) : undefined;
    if (feed?.type !== type) throw new SkepError('notFound', `There is no ${noun} with the id "${id}".`);
    return feed;
  }
  return [
    route({
      ...ADMIN,
      method: 'GET',
      path: `/${collection}`,
      summary: `List the ${noun}s`,
      async handle({ services }) {
        if (!services.alone) services.leases.forget();
        const feeds = (await listFeeds(services)).filter((feed) => feed.type === type);
        return { _embedded: { [collection]: feeds.map(describeFeed) } };
      },
    }),
    creationRoute(type, noun),
    route({
      ...ADMIN,
      method: 'GET',
      path,
      summary: `Read one ${noun}`,
      handle: async (call) => describeFeed(await feedIn(call)),
    }),
    route({
      ...ADMIN,
      method: 'PATCH',
      path,
      summary: `Change the given fields of one ${noun}`,
      body: changeSchema(type),
      handle: async (call) => describeFeed(await changeFeed(call.services, (await feedIn(call)).id, call.body)),
    }),
    route({
      ...ADMIN,
      method: 'DELETE',
      path,
      summary: type === 'search' ? 'Refused: search is built in' : `Delete one ${noun}; what it delivered stays`,
      async handle(call) {
        const { id, name } = await feedIn(call);
        await deleteFeed(call.services, id);
        return removed(`Deleted the ${noun} "${name}".`);
      },
    }),
    ...COMMANDS.map(([name, summary, run]) =>
      route({
        ...ADMIN,
        method: 'POST',
        path: `${path}/${name}`,
        summary,
        handle: async (call) => describeFeed(await run(call.services, (await feedIn(call)).id)),
      }),
    ),
    route({
      ...ADMIN,
      method: 'GET',
      path: `${path}/health`,
      summary: 'Whether it is running and why not, with its backlog',
      async handle(call) {
        await call.services.relay.flush();
        return feedHealth(call.services, await feedIn(call));
      },
    }),
    route({
      ...ADMIN,
      method: 'GET',
      path: `${path}/failures`,
      summary: 'What it could not deliver, each with its error',
      query: { size: 'How many to list', marker: 'The id of the last failure of the page before' },
      async handle(call) {
        const size = call.args.integer('size', 0, LIMITS.listingDefaultRows) ?? LIMITS.listingDefaultRows;
        return listFailures(call.services, (await feedIn(call)).id, size, call.args.get('marker'));
      },
    }),
  ];
}

const remoteWriteRoutes = (under: 'domain' | 'bucket'): Route[] => [
  route({
    method: 'GET',
    under,
    path: '/rsw',
    summary: `Whether writes in a ${under} wait for the replication feeds`,
    action: under === 'domain' ? 'GetDomain' : 'GetBucket',
    async handle({ services, scope }) {
      const setter = remoteWriteSetter(scope);
      return {
        state: (setter && (await readDocument(services, setter, REMOTE_WRITE))) ?? 'disabled',
        setBy: setter?.kind,
      };
    },
  }),
  route({
    method: 'PUT',
    under,
    path: '/rsw',
    summary: `Make writes in a ${under} wait for the replication feeds, or stop that`,
    action: under === 'domain' ? 'PutDomain' : 'PutBucket',
    query: { state: 'enabled or disabled' },
    async handle({ services, scope, args }) {
      const state = choiceOf('state', ['enabled', 'disabled'], args.get('state')?.toLowerCase());
      await writeDocument(services, scope, REMOTE_WRITE.name, { state }, { settle: true });
      return written(`Remote synchronous write is ${state} in the ${describe(scope.context)}.`);
    },
  }),
];

export const FEED_ROUTES: Route[] = [
  ...KINDS.flatMap(routesOf),
  ...remoteWriteRoutes('domain'),
  ...remoteWriteRoutes('bucket'),
];
