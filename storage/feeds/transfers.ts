import { MINUTE, SECOND } from '../../shared/clock.ts';
import { isKind, messageOf } from '../../shared/errors.ts';
import type { Outcome, Transfer } from '../../shared/feeds/destinations.ts';
import { presentState } from '../../shared/feeds/marks.ts';
import { type Item, itemKey } from '../../shared/feeds/rows.ts';
import { perServices } from '../../shared/services.ts';
import type { StorageNode } from '../node.ts';
import { replicate } from './replication/replicate.ts';
import { createSlots, type Slots } from './slots.ts';

const WAIT_MILLISECONDS = SECOND;
/** An outcome that nobody has come for is dropped, and its item delivered anew if it is asked for again. */
const UNCLAIMED_MILLISECONDS = 10 * MINUTE;
/** More than the pages of all lanes, so that only a flood of SENDs has to wait for room. */
const MAX_UNDER_WAY = 10_000;

interface Movement {
  startedAt: number;
  verify: boolean;
  /** The revision of the feed that it began under. */
  revision: number;
  ended: Promise<void>;
  /** An error if the whole feed is in trouble. */
  end?: { at: number; outcome: Outcome | Error };
}

interface FeedTraffic {
  generation: number;
  threads: number;
  slots: Slots;
  movements: Map<string, Movement>;
}

const traffic = perServices(() => new Map<number, FeedTraffic>());

function trafficOf({ services }: StorageNode, { id, generation, threads }: Transfer['feed']): FeedTraffic {
  const feeds = traffic(services);
  const forgotten = services.clock.now() - UNCLAIMED_MILLISECONDS;
  for (const [other, { movements }] of feeds) {
    for (const [key, { end }] of movements) if (end && end.at < forgotten) movements.delete(key);
    if (movements.size === 0 && other !== id) feeds.delete(other);
  }
  let own = feeds.get(id);
  if (own?.generation !== generation) own = { generation, threads, slots: createSlots(threads), movements: new Map() };
  if (own.threads !== threads) Object.assign(own, { threads, slots: createSlots(threads) });
  feeds.set(id, own);
  return own;
}

function start(node: StorageNode, { feed, items }: Transfer, { slots, movements }: FeedTraffic): void {
  const { clock } = node.services;
  const started =
    feed.type === 'replication'
      ? replicate(node, feed, items, slots)
      : import('./backup/back-up.ts').then(({ backUp }) => backUp(node, feed, items, slots));
  for (const [index, item] of items.entries()) {
    const ended = started
      .then((outcomes) => outcomes[index] ?? ({ result: 'again' } as const))
      .catch((error: unknown): Outcome | Error =>
        isKind(error, 'unavailable') ? error : { result: 'failed', error: messageOf(error) },
      )
      .then((outcome) => {
        movement.end = { at: clock.now(), outcome };
      });
    const movement: Movement = { startedAt: clock.now(), verify: Boolean(item.verify), revision: feed.revision, ended };
    movements.set(itemKey(item), movement);
  }
}

/**
 * Starts the transfers that are not under way, waits a moment, and reports on all. So a transfer may take hours without
 * a handler waiting for it, and one that dies with its node is simply started again.
 */
export async function transfer(node: StorageNode, { feed, items }: Transfer): Promise<Outcome[]> {
  const { services } = node;
  const own = trafficOf(node, feed);
  const { movements } = own;
  const isNew = (item: Item): boolean => {
    const known = movements.get(itemKey(item));
    return !known || (known.end?.outcome instanceof Error && known.revision !== feed.revision && !feed.blocked);
  };
  const fresh = new Set(items.filter(isNew).slice(0, Math.max(0, MAX_UNDER_WAY - movements.size)));
  if (fresh.size > 0) start(node, { feed, items: [...fresh] }, own);
  const watched = items.map((item) => movements.get(itemKey(item)));

  const latest = Math.max(0, ...watched.map((movement) => movement?.startedAt ?? 0));
  const waiting = new AbortController();
  await Promise.race([
    Promise.all(watched.map((movement) => movement?.ended)),
    services.clock.sleep(Math.max(0, latest + WAIT_MILLISECONDS - services.clock.now()), waiting.signal),
  ]);
  waiting.abort();

  const outcomes = items.map(async (item, index): Promise<Outcome> => {
    const movement = watched[index];
    if (!movement?.end) return { result: 'moving' };
    if (movements.get(itemKey(item)) === movement) movements.delete(itemKey(item));
    const { outcome } = movement.end;
    if (outcome instanceof Error) throw outcome;
    if (outcome.result !== 'done' || fresh.has(item)) return outcome;
    // It began before this call, and so perhaps before the change that this call is for.
    const isCurrent = outcome.mark === undefined || outcome.mark.state === (await presentState(services, item));
    return isCurrent && (movement.verify || !item.verify) ? outcome : { result: 'again' };
  });
  return Promise.all(outcomes);
}
