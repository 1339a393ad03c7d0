import { inBatches, mapConcurrently } from '../batches.ts';
import { Batch, retryOnConflict } from '../catalog/batch.ts';
import { FAILURE_LANE, failuresOf, receiptKey } from '../catalog/keys/feeds.ts';
import { firstRows } from '../catalog/scan.ts';
import { HOUR, SECOND } from '../clock.ts';
import { keyIn, unchanged } from '../engines/table.ts';
import { randomHex, sortableTime } from '../ids.ts';
import { wakeLane } from '../jobs/feeds.ts';
import type { Services } from '../services.ts';
import type { Outcome } from './destinations.ts';
import type { Feed } from './feed.ts';
import type { Item, Receipt } from './rows.ts';

export type Report = [Item, Outcome];

/** Each takes up to three rows. */
const REPORTS_PER_COMMIT = 32;
const COMMITS_AT_ONCE = 16;
const MAX_RETRY_MILLISECONDS = HOUR;
const MAX_ERROR_LENGTH = 1000;

async function recordSome(services: Services, feed: Feed, reports: Report[]): Promise<void> {
  const rows = await services.table.getMany(reports.map(([item]) => receiptKey(feed.id, item)));
  const [batch, now] = [new Batch(services), services.clock.now()];
  let firstRetryAt = Infinity;
  for (const [index, [item, outcome]] of reports.entries()) {
    const row = rows[index];
    const { failure, delivered } = row?.value ?? {};
    const receipt: Receipt = { delivered };
    if (outcome.result === 'failed') {
      const attempts = (failure?.attempts ?? 0) + 1;
      const retryAt = now + Math.min(SECOND * 2 ** attempts, MAX_RETRY_MILLISECONDS);
      receipt.failure = { sk: sortableTime(retryAt) + randomHex(12), attempts, at: now };
      const error = outcome.error.slice(0, MAX_ERROR_LENGTH);
      batch.put(keyIn(failuresOf(feed.id), receipt.failure.sk), { items: [item], error, attempts, triedAt: now });
      firstRetryAt = Math.min(firstRetryAt, retryAt);
    } else if (outcome.result === 'done' && outcome.mark) {
      // Two lanes may deliver one name at once. The receipt is for the later reading.
      const { mark } = outcome;
      const isOlder = delivered && mark.through <= delivered.through && mark.at < delivered.at;
      const isNews = delivered?.state !== mark.state || delivered.generation !== feed.generation;
      if (!failure && (isOlder || !isNews)) continue;
      if (!isOlder) receipt.delivered = { ...mark, generation: feed.generation };
    } else if (!failure) continue;
    if (failure) batch.remove(keyIn(failuresOf(feed.id), failure.sk));
    if (receipt.delivered || receipt.failure) batch.put(receiptKey(feed.id, item), receipt, unchanged(row));
    else batch.remove(receiptKey(feed.id, item), unchanged(row));
  }
  if (firstRetryAt < Infinity) wakeLane(batch, [feed.id], FAILURE_LANE, firstRetryAt);
  await batch.commit();
}

async function listContainers(services: Services, feed: Feed, reports: Report[]): Promise<void> {
  const containers = new Set(reports.flatMap(([{ container, name }]) => (name === undefined ? [] : container)));
  for (const some of inBatches([...containers], 90)) {
    await retryOnConflict(async () => {
      const keys = some.map((container) => receiptKey(feed.id, { container }));
      const [rows, batch] = [await services.table.getMany(keys), new Batch(services)];
      for (const [index, key] of keys.entries()) if (!rows[index]) batch.put(key, {}, 'absent');
      await batch.commit();
    });
  }
}

/** Notes what was delivered, and books another try for what failed. */
export async function recordOutcomes(services: Services, feed: Feed, reports: Report[]): Promise<void> {
  const ended = reports.filter(([, { result }]) => result === 'done' || result === 'failed');
  const noteworthy = ended.filter(([, outcome]) => outcome.result !== 'done' || outcome.mark);
  // A delivery without a mark matters only as the end of a failure, and most feeds have none.
  const mayEndFailure =
    noteworthy.length < ended.length && (await firstRows(services.table, failuresOf(feed.id), 1)).length > 0;
  await listContainers(services, feed, noteworthy);
  await mapConcurrently(inBatches(mayEndFailure ? ended : noteworthy, REPORTS_PER_COMMIT), COMMITS_AT_ONCE, (some) =>
    retryOnConflict(() => recordSome(services, feed, some)),
  );
}
