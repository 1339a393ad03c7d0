import { Batch, retryOnConflict } from '../catalog/batch.ts';
import { contextKey } from '../catalog/keys/contexts.ts';
import { skippedBy } from '../catalog/keys/feeds.ts';
import type { Context } from '../catalog/rows.ts';
import { isLive, type Scope, scopeOf } from '../catalog/scope.ts';
import { keyIn } from '../engines/table.ts';
import { forgetJob, stageWalk } from '../jobs/feeds.ts';
import type { Services } from '../services.ts';
import { DESTINATIONS, type Outcome } from './destinations.ts';
import { covers, type Feed, updateFeed } from './feed.ts';
import { markOfContext } from './marks.ts';
import { type Report, recordOutcomes } from './receipts.ts';
import { type Item, itemKey } from './rows.ts';

/** The highest context that keeps the feed out of a scope, by being deleted or filtered out. */
export const barrierOf = (feed: Feed, scope: Scope): Context | undefined =>
  scope.chain.find((context) => context.deleted || (context === scope.domain && !covers(feed, scope)));

/**
 * Notes that the feed is leaving out what a context holds, so that its restore or rename starts a walk. False if the
 * context is no longer as it was seen.
 */
export async function passOver(services: Services, feed: Feed, barrier: Context): Promise<boolean> {
  const key = keyIn(skippedBy(feed.id), barrier.uuid);
  if (await services.table.get(key)) return true;
  return retryOnConflict(async () => {
    const row = await services.table.get(contextKey(barrier.uuid));
    if (!row || markOfContext(row.value).state !== markOfContext(barrier).state) {
      services.leases.forget();
      return false;
    }
    await new Batch(services).check(row, row.version).put(key, true).commit();
    return true;
  });
}

/** What follows from a context having been delivered. */
async function followContext(services: Services, feed: Feed, scope: Scope): Promise<void> {
  const { uuid, deleted } = scope.context;
  const batch = new Batch(services);
  if (deleted?.state === 'reclaimed') batch.schedule(forgetJob, { feed: feed.id, container: uuid });
  const skipped = isLive(scope) && (await services.table.get(keyIn(skippedBy(feed.id), uuid)));
  if (skipped) stageWalk(batch.remove(skipped), feed.id, uuid);
  await batch.commit();
}

/** If another catalog answers at the target, such as an empty one after a disaster, everything is offered again. */
async function notePeer(services: Services, feed: Feed, peer: string | undefined): Promise<Feed> {
  if (peer === undefined || peer === feed.peer) return feed;
  const updated = await updateFeed(services, feed.id, (stored, batch) => {
    if (stored.peer === peer || stored.generation !== feed.generation) return false;
    if (stored.peer !== undefined) {
      stored.generation++;
      stageWalk(batch, stored.id);
    }
    stored.peer = peer;
    return true;
  });
  return updated.peer === peer ? updated : feed;
}

/**
 * Delivers the present state of some items, and records how that went. The answer has an outcome under the `itemKey` of
 * each item that the feed carries. It throws if the destination takes nothing.
 */
export async function deliver(services: Services, feed: Feed, given: Item[], lane = 0): Promise<Map<string, Outcome>> {
  const items = new Map<string, Item>();
  for (const item of given) if (item.verify || !items.has(itemKey(item))) items.set(itemKey(item), item);
  // A lease may be older than the change of a context that is being delivered.
  if (given.some(({ name }) => name === undefined)) services.leases.forget();

  const outcomes = new Map<string, Outcome>();
  const scopes = new Map<string, Scope | undefined>();
  const passed = new Map<string, boolean>();
  const carried: Item[] = [];
  for (const [key, item] of items) {
    if (!scopes.has(item.container)) scopes.set(item.container, await scopeOf(services, item.container));
    const scope = scopes.get(item.container);
    if (!scope) continue;
    const barrier = barrierOf(feed, scope);
    if (!barrier || (item.name === undefined && scope.context.deleted && covers(feed, scope))) carried.push(item);
    else {
      if (!passed.has(barrier.uuid)) passed.set(barrier.uuid, await passOver(services, feed, barrier));
      if (!passed.get(barrier.uuid)) outcomes.set(key, { result: 'again' });
    }
  }
  if (carried.length === 0) return outcomes;

  const answers = await DESTINATIONS[feed.type](services, feed, carried, lane);
  const reports = carried.map((item, index): Report => [item, answers[index] ?? { result: 'again' }]);
  const peer = answers.find((outcome) => outcome.result === 'done')?.peer;
  await recordOutcomes(services, await notePeer(services, feed, peer), reports);
  for (const [item, outcome] of reports) {
    outcomes.set(itemKey(item), outcome);
    const scope = item.name === undefined && outcome.result === 'done' && scopes.get(item.container);
    if (scope) await followContext(services, feed, scope);
  }
  return outcomes;
}
