import { Batch } from '../../../shared/catalog/batch.ts';
import { skippedBy } from '../../../shared/catalog/keys/feeds.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import { keyIn } from '../../../shared/engines/table.ts';
import { SkepError } from '../../../shared/errors.ts';
import type { Outcome } from '../../../shared/feeds/destinations.ts';
import type { ReplicationFeed } from '../../../shared/feeds/feed.ts';
import { markOfContext } from '../../../shared/feeds/marks.ts';
import type { Item } from '../../../shared/feeds/rows.ts';
import { stagePending } from '../../../shared/jobs/feeds.ts';
import type { Services } from '../../../shared/services.ts';
import type { StorageNode } from '../../node.ts';
import type { Slots } from '../slots.ts';
import { chainReader, goesOnlyAlong, type Name } from '../state.ts';
import { basicLogin, ReplicaClient } from './client.ts';
import { ContextPush } from './push-contexts.ts';
import { pushNames } from './push-names.ts';

/** The walk starts once the context's own item has been delivered. */
async function bookRefill(services: Services, feed: ReplicationFeed, { uuid }: Context): Promise<void> {
  const key = keyIn(skippedBy(feed.id), uuid);
  if (await services.table.get(key)) return;
  const batch = new Batch(services).put(key, true);
  stagePending(batch, [feed], [{ container: uuid }]);
  await batch.commit();
}

/** Sends items to another Skep: first the contexts that they are in, then the names. */
export async function replicate(
  node: StorageNode,
  feed: ReplicationFeed,
  items: Item[],
  slots: Slots,
): Promise<Promise<Outcome>[]> {
  const { services } = node;
  const { url, user, password } = feed.target;
  const client = new ReplicaClient(url, basicLogin(`${user}:${services.secrets.open(password)}`), services.cluster.id);
  const at = services.clock.now();
  const chainOf = chainReader(services);
  const chains = await Promise.all(items.map(({ container }) => chainOf(container)));
  const survey = await client.survey([...new Set([...new Set(chains)].flat().map(({ uuid }) => uuid))]);
  const peer = `${survey.cluster.id}.${survey.cluster.epoch}`;
  if (peer === `${services.cluster.id}.${services.cluster.epoch}`) {
    throw new SkepError('unavailable', `The target ${url} is this cluster itself.`);
  }
  const refill = (context: Context): Promise<void> => bookRefill(services, feed, context);
  const contexts = new ContextPush(services, client, survey, { propagateDeletes: feed.propagateDeletes, refill });

  const outcomes = new Map<Item, Outcome | Promise<Outcome>>();
  const entries = items.map((item, index) => ({ item, chain: chains[index] ?? [] }));
  const isDeleted = ({ chain }: (typeof entries)[number]): number => Number(chain.at(-1)?.deleted !== undefined);
  // Deletes go first, as they free names.
  for (const { item, chain } of entries.sort((a, b) => isDeleted(b) - isDeleted(a))) {
    const context = chain.at(-1);
    const isOwn = item.name === undefined;
    if (chain.some(({ deleted }) => deleted) && !(isOwn && context?.deleted)) {
      outcomes.set(item, { result: 'again' });
      continue;
    }
    const isUnwanted = isOwn && context && goesOnlyAlong(feed, context) && !survey.known[context.uuid];
    const error = isUnwanted ? undefined : await contexts.chain(chain);
    if (error) outcomes.set(item, { result: 'failed', error });
    else if (isOwn) {
      const mark = context && { ...markOfContext(context), at };
      const newerOnTarget = mark && (survey.known[item.container]?.stamp ?? '') > mark.through;
      outcomes.set(item, { result: 'done', mark, changed: contexts.sent.has(item.container), newerOnTarget, peer });
    }
  }
  const names = items.filter((item): item is Item & Name => !outcomes.has(item));
  for (const verify of [false, true]) {
    const some = names.filter((item) => Boolean(item.verify) === verify);
    if (some.length === 0) continue;
    const pushed = pushNames(node, feed, { client, slots, verify }, some, peer);
    for (const [index, item] of some.entries())
      outcomes.set(
        item,
        pushed.then((all) => all[index] ?? { result: 'again' }),
      );
  }
  return items.map(async (item): Promise<Outcome> => outcomes.get(item) ?? { result: 'again' });
}
