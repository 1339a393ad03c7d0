import { groupBy } from '../batches.ts';
import { scopeOf } from '../catalog/scope.ts';
import { isKind, messageOf, SkepError } from '../errors.ts';
import { defineNodeCall } from '../nodes/calls.ts';
import { isOnline, listMembers } from '../nodes/members.ts';
import { indexNames } from '../search/feed.ts';
import type { Services } from '../services.ts';
import type { BackupFeed, Feed, FeedType, ReplicationFeed } from './feed.ts';
import type { Item, Mark } from './rows.ts';

export interface Delivered {
  result: 'done';
  /** What the destination now has, and when that was read. Absent if it keeps its own record. */
  mark?: Mark & { at: number };
  /** Whether the destination had to be changed. */
  changed?: boolean;
  newerOnTarget?: boolean;
  peer?: string;
}

/** `moving` is still under way, and `again` has changed since its transfer began. Both are asked for once more. */
export type Outcome = Delivered | { result: 'failed'; error: string } | { result: 'moving' | 'again' };

/**
 * Brings a destination in line with the present state of some items, and answers for each in order. It throws only if
 * nothing can be delivered, which blocks the feed.
 */
export type Destination = (services: Services, feed: Feed, items: Item[], lane: number) => Promise<Outcome[]>;

export interface Transfer {
  feed: ReplicationFeed | BackupFeed;
  items: Item[];
}

/** Answers within about a second. Longer transfers go on in the node, which reports on them when it is asked again. */
export const transferCall = defineNodeCall<Transfer, Outcome[]>('feed-transfer');

/** A lane keeps to one node while the same nodes are online, because that node knows what is under way. */
async function throughNode(services: Services, feed: Feed, items: Item[], lane: number): Promise<Outcome[]> {
  const members = await listMembers(services);
  const online = members.filter((member) => isOnline(member, services.clock.now()));
  // With every heartbeat late, a node may still answer, and its silence makes the better reason.
  const candidates = online.length > 0 ? online : members;
  const node = candidates[(feed.id + lane) % candidates.length];
  if (!node) throw new SkepError('unavailable', 'The cluster has no storage node.');
  return services.transport.call(node, transferCall, { feed, items } as Transfer);
}

const searchIndex: Destination = async (services, _feed, items) => {
  const outcomes = new Map<Item, Outcome>();
  const index = async (container: string, group: Item[]): Promise<void> => {
    try {
      const scope = await scopeOf(services, container);
      const names = group.flatMap(({ name }) => name ?? []);
      const changed = new Set(scope && names.length > 0 ? await indexNames(services, scope, names) : []);
      for (const item of group) outcomes.set(item, { result: 'done', changed: changed.has(item.name ?? '') });
    } catch (error) {
      if (isKind(error, 'unavailable', 'outOfSpace')) throw error;
      // One at a time, to find the name that is at fault.
      if (group.length > 1) for (const item of group) await index(container, [item]);
      else for (const item of group) outcomes.set(item, { result: 'failed', error: messageOf(error) });
    }
  };
  for (const [container, group] of groupBy(items, (item) => item.container)) await index(container, group);
  return items.map((item) => outcomes.get(item) ?? { result: 'again' });
};

export const DESTINATIONS: Record<FeedType, Destination> = {
  search: searchIndex,
  replication: throughNode,
  // S3 has no merge, so all lanes share the one node that can keep two writes of a name apart.
  s3backup: (services, feed, items) => throughNode(services, feed, items, 0),
};
