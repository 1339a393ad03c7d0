import { type Change, subjectOf } from '../catalog/changes.ts';
import { FAILURE_LANE, PENDING_LANES, pendingIn, skippedBy, walksOf } from '../catalog/keys/feeds.ts';
import { wholeOutbox } from '../catalog/keys/work.ts';
import { firstRows, scan } from '../catalog/scan.ts';
import type { Scope } from '../catalog/scope.ts';
import type { Partition } from '../engines/table.ts';
import { SEARCH_FEED } from '../feeds/feed.ts';
import type { Pending } from '../feeds/rows.ts';
import type { Services } from '../services.ts';

/** Past this many waiting changes, a search reads the catalog and not the index. */
const MAX_CHANGES = 100_000;

/** The names in a container that the index may not have followed yet, or undefined if it may lack any. */
export type Backlog = (container: Scope) => readonly string[] | undefined;

/** A change moves from the outbox to the search feed to the index, so reading them in that order misses none. */
export async function readBacklog({ table }: Services): Promise<Backlog> {
  const names = new Map<string, string[]>();
  let count = 0;
  function add(container: string, name: string | undefined): void {
    if (name !== undefined && !names.get(container)?.push(name)) names.set(container, [name]);
    count++;
  }
  async function read<T>(partition: Partition<T>, visit: (value: T, key: string) => void): Promise<void> {
    for await (const { sk, value } of scan(table, partition, {}, 100)) {
      if (count > MAX_CHANGES) return;
      visit(value, sk);
    }
  }
  const readShard = (shard: Partition<Change[]>): Promise<void> =>
    read(shard, (changes) => {
      for (const change of changes) add(subjectOf(change), change.kind === 'object' ? change.name : undefined);
    });
  const readLane = (lane: number): Promise<void> =>
    read<Pending>(pendingIn(SEARCH_FEED.id, lane), ({ items }) => {
      for (const { container, name } of items) add(container, name);
    });

  await Promise.all(wholeOutbox().map(readShard));
  await Promise.all(Array.from({ length: PENDING_LANES }, (_, lane) => readLane(lane)));
  await readLane(FAILURE_LANE);
  // The feed passes over a deleted context, and walks it again if it is restored.
  const skipped = new Set<string>();
  await read(skippedBy(SEARCH_FEED.id), (_, uuid) => skipped.add(uuid));
  const walking = (await firstRows(table, walksOf(SEARCH_FEED.id), 1)).length > 0;
  const complete = !walking && count <= MAX_CHANGES;
  return ({ path, context }) =>
    complete && !path.some((uuid) => skipped.has(uuid)) ? (names.get(context.uuid) ?? []) : undefined;
}
