import type { Batch } from '../catalog/batch.ts';
import { subjectOf } from '../catalog/changes.ts';
import { LANES, PENDING_LANES, pendingIn, walksOf } from '../catalog/keys/feeds.ts';
import { LEASE_MARGIN_MILLISECONDS } from '../catalog/leases.ts';
import { ROOT } from '../catalog/scope.ts';
import { keyIn } from '../engines/table.ts';
import { type Feed, isRunning, listFeeds } from '../feeds/feed.ts';
import type { Item } from '../feeds/rows.ts';
import { randomHex, rotatingShard, sortableTime } from '../ids.ts';
import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

/** `token` lets a job that is delivered again take back the lane that it held. */
export interface Pump {
  feeds: number[];
  lane: number;
  token: string;
}

/** How far a walk has come in one context. */
export interface WalkFrame {
  uuid: string;
  step: 'self' | 'objects' | 'histories' | 'children' | 'deleted' | 'moved';
  after?: string;
  /** For `moved`: the first page of children, and if there were more, when their listing began. */
  seen?: string[];
  since?: number;
}

export interface Walk {
  feed: number;
  id: string;
  verify?: true;
  begun?: true;
  stack: WalkFrame[];
}

export const pumpJob = defineJob<Pump>('pump-feed', 'feeds');
/** `since` tells this blockage from a later one. */
export const probeJob = defineJob<{ feed: number; since: number }>('probe-feed', 'feeds');
export const walkJob = defineJob<Walk>('walk-feed', 'feeds');
export const retryFailuresJob = defineJob<{ feed: number; before: number; after?: string }>('retry-feed', 'feeds');
/** Removes the receipts of one container, or without one every row of a deleted feed. */
export const forgetJob = defineJob<{ feed: number; container?: string }>('forget-feed', 'feeds');

/** Past this many feeds, one job wakes them all, so that the relay's commit stays within its rows. */
const JOBS_PER_RELAY = 4;

const nextLane = rotatingShard(PENDING_LANES, 1);

export function wakeLane(batch: Batch, feeds: number[], lane: number, dueAt?: number): void {
  batch.schedule(pumpJob, { feeds, lane, token: randomHex(16) }, dueAt);
}

/** Twice, because for a moment other processes still park changes without waking anyone. */
export function wakeFeed(batch: Batch, feed: number): void {
  for (const dueAt of [undefined, batch.services.clock.now() + LEASE_MARGIN_MILLISECONDS]) {
    for (const lane of LANES) wakeLane(batch, [feed], lane, dueAt);
  }
}

/** Adds one row of work to each feed, and wakes those that are running. */
export function stagePending(batch: Batch, feeds: Feed[], items: Item[]): void {
  const lane = nextLane();
  const sk = sortableTime(batch.services.clock.now()) + randomHex(12);
  for (const { id } of feeds) batch.put(keyIn(pendingIn(id, lane), sk), { items });
  const running = feeds.filter(isRunning).map(({ id }) => id);
  if (running.length > JOBS_PER_RELAY) wakeLane(batch, running, lane);
  else for (const id of running) wakeLane(batch, [id], lane);
}

/** Books a pass over a context and all that it holds. */
export function stageWalk(batch: Batch, feed: number, uuid: string = ROOT, verify?: true): void {
  const id = randomHex(16);
  batch.put(keyIn(walksOf(feed), id), { startedAt: batch.services.clock.now(), verify });
  batch.schedule(walkJob, { feed, id, verify, stack: [{ uuid, step: 'self' }] });
}

export const parkChanges: Subscriber = async (changes, batch) => {
  const items = changes.flatMap((change): Item[] => {
    const container = subjectOf(change);
    if (change.kind === 'object') return [{ container, name: change.name }];
    return change.kind === 'context' ? [{ container }] : [];
  });
  if (items.length > 0) stagePending(batch, await listFeeds(batch.services), items);
};
