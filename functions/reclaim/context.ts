import { inBatches } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { chainRows, isPastRestoring } from '../../shared/catalog/context-deletion.ts';
import { childrenOf, deletedKey, documentKey } from '../../shared/catalog/keys/contexts.ts';
import { historiesIn, objectsIn, uploadNamesIn } from '../../shared/catalog/keys/objects.ts';
import { indexedIn, postingsIn } from '../../shared/catalog/keys/search.ts';
import { progressKey } from '../../shared/catalog/keys/work.ts';
import type { Context, Deletion } from '../../shared/catalog/rows.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { scopeFrom, scopeOf } from '../../shared/catalog/scope.ts';
import { stageUploadRemoval } from '../../shared/catalog/uploads.ts';
import { DAY, SECOND } from '../../shared/clock.ts';
import type { Partition, Row } from '../../shared/engines/table.ts';
import { stageTokenRemoval } from '../../shared/identity/tokens.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import { type Place, type Progress, type Reclamation, reclaimContextJob } from '../../shared/jobs/reclaim.ts';
import type { Services } from '../../shared/services.ts';
import { RECLAIM_SETTINGS } from '../../shared/settings/reclaim.ts';
import { readSetting } from '../../shared/settings/store.ts';
import { condemnChildren, nextChild } from './children.ts';
import { removeHistories, removeObjects } from './objects.ts';
import { commitByCommit, type Page, ROWS_PER_COMMIT, type Stage, wholePartition } from './page.ts';

/** What goes from each context, in order. After them come its children, one by one, and then its own row. */
const STAGES: Record<string, Stage> = {
  names: condemnChildren,
  tokens: commitByCommit((batch, { context }) => stageTokenRemoval(batch, context.uuid)),
  uploads: commitByCommit(stageUploadRemoval),
  histories: removeHistories,
  objects: removeObjects,
  indexed: wholePartition(indexedIn),
  postings: wholePartition(postingsIn),
};
const CHILDREN = 'children';
const ORDER = [...Object.keys(STAGES), CHILDREN];

/** Held versions are looked at again when the first comes free, but the more there are, the less often. */
const REST_PER_HELD_MILLISECONDS = 10;
const LONGEST_REST_MILLISECONDS = 7 * DAY;

/** A queue delays by whole seconds, so a chain may make up for that much lost time. */
const CREDIT_MILLISECONDS = 1.5 * SECOND;

const startOf = (uuid: string, progress: Progress): Place => ({ uuid, stage: ORDER[0] ?? CHILDREN, progress });

/** What has been reclaimed carries over from the passes before. What is held is counted again. */
async function enter({ table }: Services, uuid: string): Promise<Place> {
  const { objects = 0, bytes = 0 } = (await table.get(progressKey(uuid)))?.value ?? {};
  return startOf(uuid, { objects, bytes, held: 0 });
}

function addProgress(total: Progress, after: Progress, before: Progress): void {
  for (const count of ['objects', 'bytes', 'held'] as const) total[count] += after[count] - before[count];
  if (after.freeAt !== undefined) total.freeAt = Math.min(total.freeAt ?? after.freeAt, after.freeAt);
}

function stageState(batch: Batch, row: Row<Context>, deletion: Deletion, state: Deletion['state']): Batch {
  return batch.put(row, { ...row.value, deleted: { ...deletion, state } }, row.version);
}

/** Runs stages until one has more to do than a page. True if all are done. */
async function runStages(page: Page): Promise<boolean> {
  const { place } = page;
  for (let stage = STAGES[place.stage]; stage; stage = STAGES[place.stage]) {
    if (await stage(page)) return false;
    Object.assign(place, { stage: ORDER[ORDER.indexOf(place.stage) + 1], after: undefined, afterVersion: undefined });
  }
  return true;
}

/** A write that was sent before the delete can land behind the cursor. */
async function holdsAnything({ services, scope }: Page): Promise<boolean> {
  const partitions: ((uuid: string) => Partition)[] = [childrenOf, objectsIn, historiesIn, uploadNamesIn];
  const firsts = await Promise.all(partitions.map((of) => firstRows(services.table, of(scope.context.uuid), 1)));
  return firsts.some((rows) => rows.length > 0);
}

/** Leaves a tombstone: usage history finds the name in it, and feeds the stamp. */
async function stageTombstone(
  batch: Batch,
  { services, scope }: Page,
  row: Row<Context>,
  deletion: Deletion,
): Promise<void> {
  const { uuid, documents } = row.value;
  const keys = Object.keys(documents).map((name) => documentKey(uuid, name));
  const [last = [], ...others] = inBatches(keys, ROWS_PER_COMMIT);
  for (const page of others) await services.table.commit(page.map((key) => ({ op: 'remove', key })));
  for (const key of [...last, deletedKey(scope.path), progressKey(uuid)]) batch.remove(key);
  stageState(batch, { ...row, value: { ...row.value, documents: {} } }, deletion, 'reclaimed');
  batch.record({ kind: 'context', at: services.clock.now(), path: scope.path });
}

/** Takes one step in the context at the end of the trail: a page, a move down into a child, or a move back up. */
async function step(batch: Batch, page: Page, trail: Place[], row: Row<Context>): Promise<void> {
  const { services, place, cause } = page;
  const deletion = row.value.deleted;
  if (!deletion || deletion.state === 'reclaimed') return void trail.pop();
  if (deletion.state !== 'reclaiming') {
    // From this commit on a restore is refused, and nothing goes before it.
    const reclaimAt = Math.min(deletion.reclaimAt, cause.reclaimAt);
    return void stageState(batch, row, { ...deletion, reclaimAt }, 'reclaiming');
  }
  const before = { ...place.progress };
  const emptied = await runStages(page);
  for (const above of trail.slice(0, -1)) addProgress(above.progress, place.progress, before);
  for (const { uuid, progress } of trail) batch.put(progressKey(uuid), progress);
  if (!emptied) return;
  const child = await nextChild(page);
  if (child) {
    place.after = child;
    trail.push(await enter(services, child));
    return;
  }
  trail.pop();
  if (place.progress.held > 0) stageState(batch, row, deletion, 'held');
  else if (await holdsAnything(page)) trail.push(startOf(place.uuid, place.progress));
  else await stageTombstone(batch, page, row, deletion);
}

/**
 * Empties a deleted context, and everything below it, once its grace period is over. One delete is one chain of jobs,
 * however much it covers, and each page goes to the back of the queue, so a small delete never waits for a large one.
 */
export const reclaimContext: Handler<Reclamation> = async (job, services) => {
  const { uuid, deletedAt, restarts } = job.payload;
  const trail = job.payload.trail ?? [await enter(services, uuid)];
  const place = trail.at(-1);
  const leased = place && (await scopeOf(services, place.uuid));
  if (!place || !leased) return;
  const rows = await chainRows(services.table, leased);
  const [row, chain] = [rows.at(-1), rows.map(({ value }) => value)];
  const depth = chain.findIndex((context) => context.uuid === uuid);
  const cause = chain[depth]?.deleted;
  // It has been restored or deleted anew, or the pass of a context above it now covers it.
  if (!row || cause?.at !== deletedAt || chain.slice(0, depth).some(isPastRestoring)) return;
  if (cause.restarts !== restarts || (cause.state === 'restorable' && cause.reclaimAt > services.clock.now())) return;

  const batch = new Batch(services);
  const objectsBefore = place.progress.objects;
  await step(batch, { services, scope: scopeFrom(chain.slice(0, -1), row.value), cause, place }, trail, row);
  const { objects, held, freeAt = Infinity } = place.progress;
  const now = services.clock.now();
  if (trail.length > 0) {
    const rate = await readSetting(services, RECLAIM_SETTINGS.objectsPerSecond);
    const since = Math.max(job.payload.pacedUntil ?? 0, now - CREDIT_MILLISECONDS);
    const pacedUntil = since + ((objects - objectsBefore) * SECOND) / rate;
    batch.schedule(reclaimContextJob, { uuid, deletedAt, restarts, trail, pacedUntil }, Math.max(now, pacedUntil));
  } else if (held > 0) {
    const soonest = now + Math.max(SECOND, held * REST_PER_HELD_MILLISECONDS);
    const dueAt = Math.min(Math.max(freeAt, soonest), now + LONGEST_REST_MILLISECONDS);
    batch.schedule(reclaimContextJob, { uuid, deletedAt, restarts }, dueAt);
  }
  await job.finish(batch);
};
