import { compileWildcard } from '../access/wildcard.ts';
import { Batch, retryOnConflict } from '../catalog/batch.ts';
import { feedKey, feedRows } from '../catalog/keys/feeds.ts';
import { firstRows } from '../catalog/scan.ts';
import { type Scope, SYSTEM_DOMAIN } from '../catalog/scope.ts';
import { unchanged } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import { LIMITS } from '../limits.ts';
import type { Services } from '../services.ts';

export interface ReplicationTarget {
  /** The other cluster's SCSP address. */
  url: string;
  user: string;
  /** Sealed. */
  password: string;
}

export interface BackupTarget {
  /** Absent for Amazon S3. */
  endpoint?: string;
  region: string;
  bucket: string;
  /** Empty, or ends with a slash. */
  prefix: string;
  accessKeyId: string;
  /** Sealed. */
  secretAccessKey: string;
}

interface FeedBase {
  id: number;
  name: string;
  /** Patterns with `*`. None means every domain. */
  domains: string[];
  excludeDomains: string[];
  /** Whether unnamed objects that are in no domain are carried. */
  includeUntenanted: boolean;
  propagateDeletes: boolean;
  threads: number;
  paused?: boolean;
  blocked?: { reason: string; since: number; triedAt: number };
  /** Counts the changes of this row. */
  revision: number;
  /** Counts the destinations that it has had. What went to an earlier one is not delivered. */
  generation: number;
  /** The identity of the catalog that answers at the target. */
  peer?: string;
  verifyStartedAt?: number;
}

export type ReplicationFeed = FeedBase & { type: 'replication'; target: ReplicationTarget };
export type BackupFeed = FeedBase & { type: 's3backup'; target: BackupTarget };
export type Feed = ReplicationFeed | BackupFeed | (FeedBase & { type: 'search'; target?: undefined });
export type FeedType = Feed['type'];

export const FEED_DEFAULTS = {
  domains: [],
  excludeDomains: [],
  includeUntenanted: true,
  propagateDeletes: true,
  threads: 8,
  revision: 0,
  generation: 0,
} satisfies Partial<FeedBase>;

/** Has a row only once something about it has changed. */
export const SEARCH_FEED: Feed = { ...FEED_DEFAULTS, id: 0, type: 'search', name: 'Built-in search' };

/** In order of id, under a lease. */
export const listFeeds = ({ leases, table }: Services): Promise<Feed[]> =>
  leases.cached('feeds', async () => {
    const feeds = (await firstRows(table, feedRows, LIMITS.feeds + 1)).map(({ value }) => value);
    return feeds[0]?.id === SEARCH_FEED.id ? feeds : [SEARCH_FEED, ...feeds];
  });

/** As it is now, not as it was cached. */
export const readFeed = async ({ table }: Services, id: number): Promise<Feed | undefined> =>
  (await table.get(feedKey(id)))?.value ?? (id === SEARCH_FEED.id ? SEARCH_FEED : undefined);

export const isRunning = ({ paused, blocked }: Feed): boolean => !paused && !blocked;

/** `change` edits a fresh copy, and may run more than once. If it returns false, nothing is written. */
export async function updateFeed(
  services: Services,
  id: number,
  change: (feed: Feed, batch: Batch) => unknown,
): Promise<Feed> {
  const updated = await retryOnConflict(async () => {
    const row = await services.table.get(feedKey(id));
    const feed = row?.value ?? (id === SEARCH_FEED.id ? structuredClone(SEARCH_FEED) : undefined);
    if (!feed) throw new SkepError('notFound', `There is no feed ${id}.`);
    const batch = new Batch(services);
    if (change(feed, batch) === false) return feed;
    feed.revision++;
    await batch.put(feedKey(id), feed, unchanged(row)).commit();
    return feed;
  });
  services.leases.forget();
  return updated;
}

export const isFiltered = (feed: Feed): boolean => feed.domains.length + feed.excludeDomains.length > 0;

/** Whether the feed's filters let this context through. They do not apply above domains. */
export function covers(feed: Feed, { domain }: Scope): boolean {
  if (!domain) return true;
  if (domain.uuid === SYSTEM_DOMAIN) return feed.includeUntenanted;
  const named = (pattern: string): boolean => compileWildcard(pattern.toLowerCase())(domain.name.toLowerCase());
  return (feed.domains.length === 0 || feed.domains.some(named)) && !feed.excludeDomains.some(named);
}
