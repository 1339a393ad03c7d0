import { groupBy, inBatches, mapConcurrently } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import type { Piece } from '../../shared/catalog/blob-rows.ts';
import { listedUnder } from '../../shared/catalog/blobs.ts';
import { placementKey } from '../../shared/catalog/keys/nodes.ts';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import { SECOND } from '../../shared/clock.ts';
import { SkepError } from '../../shared/errors.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import { releaseBlobsJob, removeBlobsJob } from '../../shared/jobs/reclaim.ts';
import { ENGINE_LIMITS, MIB } from '../../shared/limits.ts';
import { removePiecesCall } from '../../shared/nodes/calls.ts';
import { loadTopology } from '../../shared/nodes/topology.ts';
import type { Services } from '../../shared/services.ts';
import { RECLAIM_SETTINGS } from '../../shared/settings/reclaim.ts';
import { readSetting } from '../../shared/settings/store.ts';

const BLOBS_PER_COMMIT = 90;
const PARTS_PER_JOB = 2000;
const COMMITS_AT_ONCE = 8;
/** A reader opens the parts of a large blob as it reaches them, so the wait grows by one grace period for this much. */
const BYTES_PER_GRACE = 512 * MIB;
const MAX_GRACES = 60;

/** The first step of a blob's death: counts references down, and marks as dead what nothing names any more. */
export const releaseBlobs: Handler<{ ids: string[]; now?: boolean }> = async (job, services) => {
  const { ids, now } = job.payload;
  const dropped = groupBy(ids.slice(0, BLOBS_PER_COMMIT), (id) => id);
  const batch = new Batch(services);
  const [leaves, joins]: [string[], string[]] = [[], []];
  let largest = 0;
  for (const row of await services.table.getMany([...dropped.keys()].map(blobKey))) {
    if (!row || row.value.dead) continue;
    const refs = row.value.refs - (dropped.get(row.sk)?.length ?? 0);
    batch.put(row, refs > 0 ? { ...row.value, refs } : { ...row.value, refs: 0, dead: true }, row.version);
    if (refs > 0) continue;
    (row.value.parts ? joins : leaves).push(row.sk);
    if (row.value.parts) largest = Math.max(largest, row.value.size);
  }
  const grace = now ? 0 : (await readSetting(services, RECLAIM_SETTINGS.blobGraceSeconds)) * SECOND;
  const removeAfter = (graces: number, dead: string[]): void => {
    if (dead.length > 0) batch.schedule(removeBlobsJob, { ids: dead, now }, services.clock.now() + grace * graces);
  };
  removeAfter(1, leaves);
  removeAfter(Math.min(1 + largest / BYTES_PER_GRACE, MAX_GRACES), joins);
  if (ids.length > BLOBS_PER_COMMIT) batch.schedule(releaseBlobsJob, { ids: ids.slice(BLOBS_PER_COMMIT), now });
  await job.finish(batch);
};

/**
 * Removes what is in reach, then fails if a volume is offline, so that the job waits for it. A lost one is not waited
 * for: if it ever returns, its pieces are orphans.
 */
export async function removePieces(services: Services, pieces: Piece[]): Promise<void> {
  const { volumes } = await loadTopology(services);
  const wanted = pieces.filter(({ volume }) => (volumes.get(volume)?.presence ?? 'lost') !== 'lost');
  const removals = [...groupBy(wanted, ({ volume }) => volumes.get(volume)?.member)].map(async ([node, group]) => {
    if (!node) throw new SkepError('unavailable', `The volume ${group[0]?.volume} is not online.`);
    await services.transport.call(node, removePiecesCall, { pieces: group });
  });
  for (const result of await Promise.allSettled(removals)) if (result.status === 'rejected') throw result.reason;
}

/** The second step: the pieces go, then the rows, and the parts of a join each lose a reference. */
export const removeBlobs: Handler<{ ids: string[]; now?: boolean }> = async (job, services) => {
  const { ids, now } = job.payload;
  const dead = (await services.table.getMany(ids.map(blobKey))).flatMap((row) => (row?.value.dead ? [row] : []));
  const parts: string[] = [];
  const rows: typeof dead = [];
  for (const row of dead) {
    if (parts.length >= PARTS_PER_JOB) break;
    rows.push(row);
    parts.push(...(row.value.parts?.map(({ id }) => id) ?? []));
  }
  await removePieces(
    services,
    rows.flatMap((row) => row.value.layout?.pieces ?? []),
  );
  // Nothing repairs a dead blob, so its index rows need not go in the same commit.
  const listings = rows.flatMap(({ sk, value }) => listedUnder(value.layout).map((volume) => placementKey(volume, sk)));
  const removals = inBatches(listings, ENGINE_LIMITS.commitWrites);
  await mapConcurrently(removals, COMMITS_AT_ONCE, (keys) =>
    services.table.commit(keys.map((key) => ({ op: 'remove', key }))),
  );
  const batch = new Batch(services);
  for (const row of rows) batch.remove(row, row.version);
  for (const some of inBatches(parts, PARTS_PER_JOB)) batch.schedule(releaseBlobsJob, { ids: some, now });
  if (rows.length < dead.length)
    batch.schedule(removeBlobsJob, { ids: dead.slice(rows.length).map(({ sk }) => sk), now });
  await job.finish(batch);
};
