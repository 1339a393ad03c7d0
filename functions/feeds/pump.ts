import { Batch, retryOnConflict } from '../../shared/catalog/batch.ts';
import { FAILURE_LANE, LANES, laneKey, pendingIn } from '../../shared/catalog/keys/feeds.ts';
import { firstRows, scan } from '../../shared/catalog/scan.ts';
import { MINUTE, SECOND } from '../../shared/clock.ts';
import { type Row, unchanged } from '../../shared/engines/table.ts';
import { isKind, messageOf } from '../../shared/errors.ts';
import { deliver } from '../../shared/feeds/deliver.ts';
import type { Outcome } from '../../shared/feeds/destinations.ts';
import { type Feed, isRunning, readFeed, updateFeed } from '../../shared/feeds/feed.ts';
import { type Item, itemKey, type Lane, type Pending } from '../../shared/feeds/rows.ts';
import { sortableTime, timeOf } from '../../shared/ids.ts';
import { type Pump, probeJob, wakeFeed, wakeLane } from '../../shared/jobs/feeds.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import type { Services } from '../../shared/services.ts';

const ITEMS_PER_PAGE = 400;
const ROWS_PER_PAGE = 90;
const HOLD_MILLISECONDS = MINUTE;
const POLL_MILLISECONDS = SECOND;
const MAX_PROBE_MILLISECONDS = 10 * SECOND;

/** The oldest rows of a lane. A failure counts only once its time has come. */
async function readPage({ table, clock }: Services, feed: Feed, lane: number): Promise<Row<Pending>[]> {
  const range = lane === FAILURE_LANE ? { before: sortableTime(clock.now() + 1) } : {};
  const rows: Row<Pending>[] = [];
  let items = 0;
  for await (const row of scan(table, pendingIn(feed.id, lane), range, 15)) {
    items += row.value.items.length;
    if (rows.push(row) === ROWS_PER_PAGE || items >= ITEMS_PER_PAGE) break;
  }
  return rows;
}

/** Changes a lane's row, with whatever else `change` stages. If it returns false, nothing is written. */
const updateLane = (
  services: Services,
  feed: Feed,
  lane: number,
  change: (state: Lane, batch: Batch) => boolean,
): Promise<boolean> =>
  retryOnConflict(async () => {
    const row = await services.table.get(laneKey(feed.id, lane));
    const [state, batch] = [row?.value ?? { done: 0 }, new Batch(services)];
    if (!change(state, batch)) return false;
    await batch.put(laneKey(feed.id, lane), state, unchanged(row)).commit();
    return true;
  });

function count(state: Lane, { verifyStartedAt: startedAt = 0 }: Feed, item: Item, outcome: Outcome): void {
  if (outcome.result !== 'done') return;
  if (!item.verify) return void state.done++;
  if (state.verified?.startedAt !== startedAt) state.verified = { startedAt, checked: 0, resent: 0, newerOnTarget: 0 };
  state.verified.checked++;
  if (outcome.changed) state.verified.resent++;
  if (outcome.newerOnTarget) state.verified.newerOnTarget++;
}

/** Delivers a page, retires what has ended, and lets go of the lane. False if all of it is still on its way. */
async function drainPage(services: Services, feed: Feed, lane: number, rows: Row<Pending>[]): Promise<boolean> {
  const items = rows.flatMap(({ value }) => value.items);
  const outcomes = await deliver(services, feed, items, lane);
  const resultOf = (item: Item): string | undefined => outcomes.get(itemKey(item))?.result;
  await updateLane(services, feed, lane, (state, batch) => {
    for (const row of rows) {
      // What is left keeps its place, so that the page is a window on the transfers under way.
      const left = row.value.items.filter((item) => resultOf(item) === 'moving' || resultOf(item) === 'again');
      if (left.length === 0) batch.remove(row);
      else if (left.length < row.value.items.length) batch.put(row, { items: left });
    }
    for (const item of items) count(state, feed, item, outcomes.get(itemKey(item)) ?? { result: 'again' });
    state.holder = undefined;
    return true;
  });
  return items.some((item) => resultOf(item) !== 'moving');
}

async function block(services: Services, feed: Feed, failure: unknown): Promise<void> {
  const [reason, now] = [messageOf(failure), services.clock.now()];
  await updateFeed(services, feed.id, (stored, batch) => {
    // A feed that has been changed meanwhile may no longer have the fault.
    if (stored.revision !== feed.revision) return false;
    services.log.warn({ feed: feed.id, reason }, 'A feed is blocked');
    stored.blocked = { reason, since: now, triedAt: now };
    return batch.schedule(probeJob, { feed: feed.id, since: now }, now + SECOND);
  });
}

/** Drains one page of one lane. Only one job at a time does, so that a slow target ties up few of them. */
export const pump: Handler<Pump> = async (job, services) => {
  const { feeds, lane, token } = job.payload;
  const { clock, table } = services;
  const next = new Batch(services);
  if (feeds.length > 1) {
    for (const id of feeds) wakeLane(next, [id], lane);
    return job.finish(next);
  }
  const feed = await readFeed(services, feeds[0] ?? 0);
  if (!feed || !isRunning(feed)) return;
  const isFree = ({ holder }: Lane): boolean => !holder || holder.token === token || holder.until < clock.now();
  if (!isFree((await table.get(laneKey(feed.id, lane)))?.value ?? { done: 0 })) return;
  const rows = await readPage(services, feed, lane);
  const claim = (state: Lane): boolean => {
    if (!isFree(state)) return false;
    state.holder = { token, until: clock.now() + HOLD_MILLISECONDS };
    return true;
  };
  if (rows.length === 0 || !(await updateLane(services, feed, lane, claim))) return;

  let progressed = true;
  try {
    progressed = await drainPage(services, feed, lane, rows);
  } catch (failure) {
    await updateLane(services, feed, lane, (state) => delete state.holder);
    if (!isKind(failure, 'unavailable', 'outOfSpace')) throw failure;
    await block(services, feed, failure);
  }
  // Looked for after the lane was let go, so that no row is missed by both this job and one that found it held.
  const [first] = await firstRows(table, pendingIn(feed.id, lane), 1);
  const dueAt = Math.max(
    clock.now() + (progressed ? 0 : POLL_MILLISECONDS),
    lane === FAILURE_LANE && first ? timeOf(first.sk) : 0,
  );
  if (first) wakeLane(next, [feed.id], lane, dueAt);
  await job.finish(next);
};

/**
 * Tries a blocked feed again. Every lane gets a turn, because what frees one may wait in another: the delete of a
 * context, say, that holds a name at the target.
 */
export const probe: Handler<{ feed: number; since: number }> = async (job, services) => {
  const { since } = job.payload;
  const feed = await readFeed(services, job.payload.feed);
  if (feed?.blocked?.since !== since || feed.paused) return;
  const tryLane = async (lane: number): Promise<'empty' | 'progressed' | 'moving' | Error> => {
    const rows = await readPage(services, feed, lane);
    if (rows.length === 0) return 'empty';
    try {
      return (await drainPage(services, feed, lane, rows)) ? 'progressed' : 'moving';
    } catch (failure) {
      if (isKind(failure, 'unavailable', 'outOfSpace')) return failure;
      throw failure;
    }
  };
  const results = await Promise.all(LANES.map(tryLane));
  const failure = results.find((result) => result instanceof Error);
  const now = services.clock.now();
  const progressed = results.includes('progressed');
  await updateFeed(services, feed.id, (stored, batch) => {
    if (stored.blocked?.since !== since) return false;
    if (failure) stored.blocked = { reason: failure.message, since, triedAt: now };
    else if (progressed || !results.includes('moving')) {
      stored.blocked = undefined;
      wakeFeed(batch, feed.id);
    }
    return true;
  });
  const wait = progressed
    ? 0
    : failure
      ? Math.min(Math.max((now - since) / 4, SECOND), MAX_PROBE_MILLISECONDS)
      : SECOND;
  await job.finish(new Batch(services).schedule(probeJob, job.payload, now + wait));
};
