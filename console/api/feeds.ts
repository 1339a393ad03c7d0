import type { FeedHealth } from '../../shared/feeds/health-report.ts';
import { get, storage } from './http.ts';

export const FEED_TYPES = { replication: 'Replica', s3backup: 'S3 backup', search: 'Search index' } as const;
type FeedType = keyof typeof FEED_TYPES;

export interface Feed {
  id: number;
  type: FeedType;
  name: string;
  paused: boolean;
  target?: Record<string, string | undefined>;
  domains?: string[];
  excludeDomains?: string[];
  propagateDeletes?: boolean;
}

export type WatchedFeed = Feed & { health: FeedHealth };

export const feedPath = ({ type, id }: Feed, ...rest: string[]): string => storage(`${type}feeds`, id, ...rest);

export async function listFeeds(): Promise<Feed[]> {
  const lists = Object.keys(FEED_TYPES).map((type) =>
    get<{ _embedded: Record<string, Feed[]> }>(storage(`${type}feeds`)),
  );
  return (await Promise.all(lists)).flatMap(({ _embedded }) => Object.values(_embedded).flat());
}

export const watchFeeds = async (): Promise<WatchedFeed[]> =>
  Promise.all(
    (await listFeeds()).map(async (feed) => ({ ...feed, health: await get<FeedHealth>(feedPath(feed, 'health')) })),
  );

const matches =
  (domain: string) =>
  (pattern: string): boolean =>
    new RegExp(`^${pattern.replaceAll('.', '\\.').replaceAll('*', '.*')}$`, 'i').test(domain);

/** Whether a feed copies a domain to somewhere else. */
export const copies = ({ type, domains = [], excludeDomains = [] }: Feed, domain: string): boolean =>
  type !== 'search' && (domains.length === 0 || domains.some(matches(domain))) && !excludeDomains.some(matches(domain));
