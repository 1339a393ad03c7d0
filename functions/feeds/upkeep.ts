import { Batch } from '../../shared/catalog/batch.ts';
import {
  contextReceiptsOf,
  FAILURE_LANE,
  failuresOf,
  LANES,
  lanesOf,
  pendingIn,
  receiptKey,
  receiptsIn,
  skippedBy,
  walksOf,
} from '../../shared/catalog/keys/feeds.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { scopeOf } from '../../shared/catalog/scope.ts';
import { keyIn, type Partition } from '../../shared/engines/table.ts';
import { isRunning, listFeeds, readFeed } from '../../shared/feeds/feed.ts';
import { sortableTime } from '../../shared/ids.ts';
import { forgetJob, retryFailuresJob, stagePending, wakeLane } from '../../shared/jobs/feeds.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import type { Services } from '../../shared/services.ts';

const ROWS_PER_PAGE = 90;
const FAILURES_PER_PAGE = 50;

/** Puts what had failed by `before` back in the backlog. Its delivery then ends or renews the failure. */
export const retryFailures: Handler<{ feed: number; before: number; after?: string }> = async (job, services) => {
  const { before, after } = job.payload;
  const feed = await readFeed(services, job.payload.feed);
  if (!feed) return;
  const rows = await firstRows(services.table, failuresOf(feed.id), FAILURES_PER_PAGE, { after });
  const items = rows.flatMap(({ value }) => (value.triedAt <= before ? value.items : []));
  const batch = new Batch(services);
  if (items.length > 0) stagePending(batch, [feed], items);
  if (rows.length === FAILURES_PER_PAGE) batch.schedule(retryFailuresJob, { ...job.payload, after: rows.at(-1)?.sk });
  await job.finish(batch);
};

async function stageEmptying(batch: Batch, partition: Partition): Promise<boolean> {
  const rows = await firstRows(batch.services.table, partition, ROWS_PER_PAGE);
  for (const row of rows) batch.remove(row);
  return rows.length > 0;
}

async function stageContainerPage(batch: Batch, feed: number, container: string): Promise<boolean> {
  if (await stageEmptying(batch, receiptsIn(feed, container))) return true;
  batch.remove(receiptKey(feed, { container })).remove(keyIn(skippedBy(feed), container));
  return false;
}

async function stageFeedPage(batch: Batch, feed: number): Promise<boolean> {
  for (const partition of [
    ...LANES.map((lane) => pendingIn(feed, lane)),
    lanesOf(feed),
    walksOf(feed),
    skippedBy(feed),
  ]) {
    if (await stageEmptying(batch, partition)) return true;
  }
  const [listed] = await firstRows(batch.services.table, contextReceiptsOf(feed), 1);
  if (listed) await stageContainerPage(batch, feed, listed.sk);
  return listed !== undefined;
}

export const forget: Handler<{ feed: number; container?: string }> = async (job, services) => {
  const { feed, container } = job.payload;
  // The other site may have brought the context back.
  if (container !== undefined && !(await scopeOf(services, container))?.context.deleted) return;
  const batch = new Batch(services);
  const more = await (container === undefined
    ? stageFeedPage(batch, feed)
    : stageContainerPage(batch, feed, container));
  await job.finish(more ? batch.schedule(forgetJob, job.payload) : batch);
};

/** The net under the pumps: a lane whose job died is taken up again. */
export async function wakeIdleLanes(services: Services): Promise<string> {
  let woken = 0;
  for (const { id } of (await listFeeds(services)).filter(isRunning)) {
    const batch = new Batch(services);
    for (const lane of LANES) {
      const due = lane === FAILURE_LANE ? { before: sortableTime(services.clock.now()) } : {};
      if ((await firstRows(services.table, pendingIn(id, lane), 1, due)).length > 0) wakeLane(batch, [id], lane);
    }
    woken += batch.size;
    await batch.commit();
  }
  return `woke ${woken} lanes that had work`;
}
