import type { Key, Partition } from '../../engines/table.ts';
import type { Feed } from '../../feeds/feed.ts';
import type { Failure, Item, Lane, Pending, Receipt } from '../../feeds/rows.ts';

export const feedRows: Partition<Feed> = { pk: 'feeds' };
export const feedKey = (id: number): Key<Feed> => ({ pk: feedRows.pk, sk: String(id).padStart(10, '0') });
/** Ids are never used again, so a late job of a deleted feed cannot act on another. */
export const lastFeedIdKey: Key<number> = { pk: 'cluster', sk: 'last-feed' };

/** A feed's backlog is spread over lanes that drain side by side. One more lane holds what failed. */
export const PENDING_LANES = 4;
export const FAILURE_LANE = PENDING_LANES;
export const LANES = Array.from({ length: PENDING_LANES + 1 }, (_, lane) => lane);

/** Changes that wait for delivery, oldest first. */
export const pendingIn = (feed: number, lane: number): Partition<Pending> => ({ pk: `feed-pending#${feed}#${lane}` });
/** By the time of the next try. */
export const failuresOf = (feed: number): Partition<Failure> => ({ pk: pendingIn(feed, FAILURE_LANE).pk });
export const lanesOf = (feed: number): Partition<Lane> => ({ pk: `feed-lanes#${feed}` });
export const laneKey = (feed: number, lane: number): Key<Lane> => ({ pk: lanesOf(feed).pk, sk: String(lane) });

/** By UUID. Every container that has receipts for its objects has one here, which is how they are found to be removed. */
export const contextReceiptsOf = (feed: number): Partition<Receipt> => ({ pk: `feed-receipts#${feed}` });
export const receiptsIn = (feed: number, container: string): Partition<Receipt> => ({
  pk: `feed-receipts#${feed}#${container}`,
});
export const receiptKey = (feed: number, { container, name }: Item): Key<Receipt> =>
  name === undefined
    ? { pk: contextReceiptsOf(feed).pk, sk: container }
    : { pk: receiptsIn(feed, container).pk, sk: name };

/** The contexts whose contents the feed passed over, and must walk if they come back into its scope. */
export const skippedBy = (feed: number): Partition<true> => ({ pk: `feed-skipped#${feed}` });
/** A row for each walk of the catalog that is under way. */
export const walksOf = (feed: number): Partition<{ startedAt: number; verify?: true }> => ({
  pk: `feed-walks#${feed}`,
});
