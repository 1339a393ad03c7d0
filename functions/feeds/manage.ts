import { Batch, retryOnConflict } from '../../shared/catalog/batch.ts';
import { failuresOf, feedKey, feedRows, lastFeedIdKey } from '../../shared/catalog/keys/feeds.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { ROOT, scopeOf } from '../../shared/catalog/scope.ts';
import { MINUTE } from '../../shared/clock.ts';
import { unchanged } from '../../shared/engines/table.ts';
import { SkepError } from '../../shared/errors.ts';
import { FEED_DEFAULTS, type Feed, SEARCH_FEED, updateFeed } from '../../shared/feeds/feed.ts';
import { timeOf } from '../../shared/ids.ts';
import { forgetJob, retryFailuresJob, stageWalk, wakeFeed } from '../../shared/jobs/feeds.ts';
import { LIMITS } from '../../shared/limits.ts';
import type { Services } from '../../shared/services.ts';
import { applyDefinition, type Definition } from './definition.ts';

/** By this time no delivery of a deleted feed can still be writing receipts. */
const STRAGGLER_MILLISECONDS = 5 * MINUTE;

export async function createFeed(
  services: Services,
  type: 'replication' | 's3backup',
  definition: Definition,
): Promise<Feed> {
  const { table } = services;
  const created = await retryOnConflict(async () => {
    const last = await table.get(lastFeedIdKey);
    const others = await firstRows(table, feedRows, LIMITS.feeds, { after: feedKey(SEARCH_FEED.id).sk });
    if (others.length >= LIMITS.feeds - 1) {
      throw new SkepError('badRequest', `A cluster has at most ${LIMITS.feeds} feeds, the search feed included.`);
    }
    const target: object = type === 's3backup' ? { region: 'us-east-1', prefix: '' } : {};
    const feed = { ...FEED_DEFAULTS, id: (last?.value ?? 0) + 1, name: '', type, target } as Feed;
    applyDefinition(services.secrets, feed, definition);
    const batch = new Batch(services).put(lastFeedIdKey, feed.id, unchanged(last)).put(feedKey(feed.id), feed);
    stageWalk(batch, feed.id);
    await batch.commit();
    return feed;
  });
  services.leases.forget();
  return created;
}

/** Whatever blocked the feed is tried afresh. */
function restart(feed: Feed, batch: Batch): void {
  feed.blocked = undefined;
  if (!feed.paused) wakeFeed(batch, feed.id);
}

export const changeFeed = (services: Services, id: number, definition: Definition): Promise<Feed> =>
  updateFeed(services, id, (feed, batch) => {
    const reach = (): string =>
      JSON.stringify([feed.domains, feed.excludeDomains, feed.includeUntenanted, feed.propagateDeletes]);
    const before = reach();
    const moved = applyDefinition(services.secrets, feed, definition);
    if (moved) Object.assign(feed, { generation: feed.generation + 1, peer: undefined });
    if (moved || reach() !== before) stageWalk(batch, id);
    restart(feed, batch);
  });

export const retryFeed = (services: Services, id: number): Promise<Feed> =>
  updateFeed(services, id, (feed, batch) => {
    batch.schedule(retryFailuresJob, { feed: id, before: services.clock.now() });
    restart(feed, batch);
  });

export const verifyFeed = (services: Services, id: number): Promise<Feed> =>
  updateFeed(services, id, (feed, batch) => {
    feed.verifyStartedAt = services.clock.now();
    stageWalk(batch, id, ROOT, true);
  });

/** What it has delivered stays at the destination. */
export async function deleteFeed(services: Services, id: number): Promise<void> {
  if (id === SEARCH_FEED.id)
    throw new SkepError('badRequest', 'The built-in search feed cannot be deleted. Pause it instead.');
  await new Batch(services)
    .remove(feedKey(id))
    .schedule(forgetJob, { feed: id })
    .schedule(forgetJob, { feed: id }, services.clock.now() + STRAGGLER_MILLISECONDS)
    .commit();
  services.leases.forget();
}

/** In the order of their next try. */
export async function listFailures(services: Services, id: number, limit: number, marker?: string): Promise<object[]> {
  const rows = await firstRows(services.table, failuresOf(id), limit, { after: marker });
  const described = rows.map(async ({ sk, value: { items, error, attempts, triedAt } }) => {
    const { tenant, domain, bucket } = (await scopeOf(services, items[0]?.container ?? ROOT)) ?? {};
    return {
      id: sk,
      tenant: tenant?.name,
      domain: domain?.name,
      bucket: bucket?.name,
      name: items[0]?.name,
      error,
      attempts,
      lastTry: new Date(triedAt).toISOString(),
      nextTry: new Date(timeOf(sk)).toISOString(),
    };
  });
  return Promise.all(described);
}
