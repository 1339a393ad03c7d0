import { Batch } from '../catalog/batch.ts';
import { receiptKey } from '../catalog/keys/feeds.ts';
import type { Version } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import { stagePending } from '../jobs/feeds.ts';
import { isIndexed } from '../search/feed.ts';
import type { Services } from '../services.ts';
import { covers, type Feed, isRunning, listFeeds } from './feed.ts';
import { markOfName, presentState, readHeads, stampOf, versionsPart } from './marks.ts';

/** The values of `Feed-<id>-Status`. */
export const STATUS = { done: 0, waiting: 1, failed: 2, blocked: 3 } as const;

export interface FeedStatus {
  code: (typeof STATUS)[keyof typeof STATUS];
  /** The last try. */
  at?: number;
}

export const feedsOf = async (services: Services, scope: Scope): Promise<Feed[]> =>
  (await listFeeds(services)).filter((feed) => covers(feed, scope));

/** How far one feed has come with one version. */
export async function feedStatus(
  services: Services,
  feed: Feed,
  scope: Scope,
  name: string,
  version: Version,
): Promise<FeedStatus> {
  const item = { container: scope.context.uuid, name };
  const { delivered, failure } = (await services.table.get(receiptKey(feed.id, item)))?.value ?? {};
  if (feed.type === 'search') {
    // The index is its own record, and has just been checked.
    if (await isIndexed(services, scope, name)) return { code: STATUS.done, at: services.clock.now() };
  } else if (delivered?.generation === feed.generation && stampOf(version) <= delivered.through) {
    // Stamps made here only grow, but another site may have sent an older one since.
    const isLocal = version.origin === undefined && version.revised === undefined;
    if (isLocal || versionsPart(delivered.state) === versionsPart(await presentState(services, item))) {
      return { code: STATUS.done, at: delivered.at };
    }
  }
  if (failure) return { code: STATUS.failed, at: failure.at };
  return feed.blocked && !feed.paused ? { code: STATUS.blocked, at: feed.blocked.triedAt } : { code: STATUS.waiting };
}

export const statusHeaders = ({ id }: Feed, { code, at }: FeedStatus): Record<string, string> => ({
  [`Feed-${id}-Status`]: String(code),
  [`Feed-${id}-StatusTime`]: at === undefined ? '' : new Date(at).toUTCString(),
});

/** For `HEAD ?verbose`: the status on every feed that carries the object. */
export async function feedStatusHeaders(
  services: Services,
  scope: Scope,
  name: string,
  version: Version,
): Promise<Record<string, string>> {
  const headers: Record<string, string> = {};
  for (const feed of await feedsOf(services, scope)) {
    Object.assign(headers, statusHeaders(feed, await feedStatus(services, feed, scope, name, version)));
  }
  return headers;
}

/** S3's `x-amz-replication-status`: the worst over the replication feeds. Reads no row if there are none. */
export async function replicationStatus(
  services: Services,
  scope: Scope,
  name: string,
  version: Version,
): Promise<'COMPLETED' | 'PENDING' | 'FAILED' | 'REPLICA' | undefined> {
  if (version.origin !== undefined) return 'REPLICA';
  const carries = (feed: Feed): boolean =>
    feed.type === 'replication' && covers(feed, scope) && (feed.propagateDeletes || !version.marker);
  const feeds = (await listFeeds(services)).filter(carries);
  if (feeds.length === 0) return undefined;
  const statuses = await Promise.all(feeds.map((feed) => feedStatus(services, feed, scope, name, version)));
  if (statuses.some(({ code }) => code === STATUS.failed)) return 'FAILED';
  return statuses.every(({ code }) => code === STATUS.done) ? 'COMPLETED' : 'PENDING';
}

/**
 * Whether a name's tombstones may go, which is once every feed has delivered them. If so, and the name has no version
 * left, its receipts go in the same batch: a row for each feed.
 */
export async function releaseTombstone(batch: Batch, scope: Scope, name: string): Promise<boolean> {
  const { services } = batch;
  const feeds = (await feedsOf(services, scope)).filter(({ type }) => type !== 'search');
  if (feeds.length === 0) return true;
  const item = { container: scope.context.uuid, name };
  const [head = {}] = await readHeads(services, [item]);
  const { state } = markOfName(head);
  const rows = await services.table.getMany(feeds.map(({ id }) => receiptKey(id, item)));
  const behind = feeds.filter((feed, index) => {
    const delivered = rows[index]?.value.delivered;
    return delivered?.state !== state || delivered.generation !== feed.generation;
  });
  if (behind.length === 0) {
    if (!head.current && !head.history?.versions) for (const row of rows) if (row) batch.remove(row);
    return true;
  }
  // Not every rewrite of a history is a change that feeds hear of, so those that can are asked to look again.
  const idle = behind.filter(isRunning);
  if (idle.length > 0) {
    const reminder = new Batch(services);
    stagePending(reminder, idle, [item]);
    await reminder.commit();
  }
  return false;
}
