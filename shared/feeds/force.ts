import type { Scope } from '../catalog/scope.ts';
import { isKind } from '../errors.ts';
import type { Services } from '../services.ts';
import { deliver } from './deliver.ts';
import { type Feed, listFeeds } from './feed.ts';
import { itemKey } from './rows.ts';
import { type FeedStatus, STATUS } from './status.ts';

const POLL_MILLISECONDS = 100;

async function pursue(
  services: Services,
  id: number,
  scope: Scope,
  name: string,
  signal: AbortSignal,
): Promise<FeedStatus> {
  const { clock } = services;
  const item = { container: scope.context.uuid, name };
  while (!signal.aborted) {
    const feed = (await listFeeds(services)).find((known) => known.id === id);
    if (!feed || feed.paused) break;
    if (feed.blocked) return { code: STATUS.blocked, at: feed.blocked.triedAt };
    try {
      const result = (await deliver(services, feed, [item])).get(itemKey(item))?.result;
      if (result === undefined) break;
      if (result === 'done' || result === 'failed') return { code: STATUS[result], at: clock.now() };
      if (result === 'moving') await clock.sleep(POLL_MILLISECONDS, signal);
    } catch (err) {
      if (!isKind(err, 'unavailable')) services.log.warn({ err, feed: id }, 'An object could not be sent');
      return { code: STATUS.blocked, at: clock.now() };
    }
  }
  return { code: STATUS.waiting };
}

/**
 * Delivers one name ahead of the backlog, on each feed, for at most `seconds`. A transfer that outlasts the wait goes
 * on. A feed that is paused or blocked answers at once.
 */
export async function forceDelivery(
  services: Services,
  feeds: Feed[],
  scope: Scope,
  name: string,
  { seconds, ended = new AbortController() }: { seconds: number; ended?: AbortController },
): Promise<FeedStatus[]> {
  const timer = Number.isFinite(seconds) ? setTimeout(() => ended.abort(), seconds * 1000) : undefined;
  const timedOut = new Promise<FeedStatus>((resolve) => {
    ended.signal.addEventListener('abort', () => resolve({ code: STATUS.waiting }));
  });
  try {
    return await Promise.all(
      feeds.map(({ id }) => Promise.race([pursue(services, id, scope, name, ended.signal), timedOut])),
    );
  } finally {
    clearTimeout(timer);
  }
}
