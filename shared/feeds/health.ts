import { failuresOf, LANES, lanesOf, PENDING_LANES, pendingIn, walksOf } from '../catalog/keys/feeds.ts';
import { firstRows, scan } from '../catalog/scan.ts';
import { SECOND } from '../clock.ts';
import { timeOf } from '../ids.ts';
import type { Services } from '../services.ts';
import type { Feed } from './feed.ts';
import type { FeedHealth } from './health-report.ts';
import type { VerifyCounts } from './rows.ts';

/** Counting stops here in each lane, so that health stays quick under any backlog. */
const MAX_ITEMS_COUNTED = 250_000;
const MAX_ROWS_COUNTED = 10_000;

export async function feedHealth(services: Services, feed: Feed): Promise<FeedHealth> {
  const { table, clock } = services;
  // Walks first: one that ends while the lanes are read has left its rows by then.
  const walks = (await firstRows(table, walksOf(feed.id), 100)).map(({ value }) => value);
  let oldest = Math.min(clock.now(), ...walks.map(({ startedAt }) => startedAt));
  let [pending, failing, uncounted] = [walks.length, 0, false];
  let verifying = walks.some(({ verify }) => verify);
  for (let lane = 0; lane < PENDING_LANES; lane++) {
    let [items, rows] = [0, 0];
    for await (const row of scan(table, pendingIn(feed.id, lane), {}, 100)) {
      items += row.value.items.length;
      oldest = Math.min(oldest, timeOf(row.sk));
      verifying ||= row.value.items.some(({ verify }) => verify);
      if (items < MAX_ITEMS_COUNTED && ++rows < MAX_ROWS_COUNTED) continue;
      uncounted = true;
      break;
    }
    pending += items;
  }
  for await (const _ of scan(table, failuresOf(feed.id))) if (++failing === MAX_ROWS_COUNTED) break;

  const lanes = (await firstRows(table, lanesOf(feed.id), LANES.length)).map(({ value }) => value);
  const startedAt = feed.verifyStartedAt;
  const verified = (count: keyof VerifyCounts): number =>
    lanes.reduce(
      (sum, lane) => sum + (lane.verified && lane.verified.startedAt === startedAt ? lane.verified[count] : 0),
      0,
    );
  return {
    overallFeedState: feed.paused ? 'Paused' : feed.blocked ? 'Blocked' : 'OK',
    reason: feed.paused ? 'An administrator paused it.' : (feed.blocked?.reason ?? null),
    pending,
    failing,
    done: lanes.reduce((sum, { done }) => sum + done, 0),
    oldestPendingSeconds: Math.max(0, Math.floor((clock.now() - oldest) / SECOND)),
    catchingUp: walks.length > 0 || uncounted,
    verification:
      startedAt === undefined
        ? undefined
        : {
            startedAt: new Date(startedAt).toISOString(),
            finished: !verifying && !uncounted,
            checked: verified('checked'),
            resent: verified('resent'),
            newerOnTarget: verified('newerOnTarget'),
          },
  };
}
