import { groupBy } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import type { Piece } from '../../shared/catalog/blob-rows.ts';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import { SECOND } from '../../shared/clock.ts';
import { SkepError } from '../../shared/errors.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import { releaseBlobsJob, removeBlobsJob } from '../../shared/jobs/reclaim.ts';
import { MIB } from '../../shared/limits.ts';
import { removePiecesCall } from '../../shared/nodes/calls.ts';
import { listMembers } from '../../shared/nodes/members.ts';
import type { Services } from '../../shared/services.ts';
import { RECLAIM_SETTINGS } from '../../shared/settings/reclaim.ts';
import { readSetting } from '../../shared/settings/store.ts';

const BLOBS_PER_COMMIT = 90;
/** A reader opens the parts of a large blob as it reaches them, so the wait grows by one grace period for this much. */
const BYTES_PER_GRACE = 64 * MIB;

/** The first step of a blob's death: counts references down, and marks as dead what nothing names any more. */
export const releaseBlobs: Handler<{ ids: string[]; now?: boolean }> = async (job, services) => {
  const { ids, now } = job.payload;
  const dropped = groupBy(ids.slice(0, BLOBS_PER_COMMIT), (id) => id);
  const batch = new Batch(services);
  const dead: string[] = [];
  let largest = 0;
  for (const row of await services.table.getMany([...dropped.keys()].map(blobKey))) {
    if (!row || row.value.dead) continue;
    const refs = row.value.refs - (dropped.get(row.sk)?.length ?? 0);
    batch.put(row, refs > 0 ? { ...row.value, refs } : { ...row.value, refs: 0, dead: true }, row.version);
    if (refs > 0) continue;
    dead.push(row.sk);
    if (row.value.parts) largest = Math.max(largest, row.value.size);
  }
  const grace = now ? 0 : (await readSetting(services, RECLAIM_SETTINGS.blobGraceSeconds)) * SECOND;
  const dueAt = services.clock.now() + grace * (1 + largest / BYTES_PER_GRACE);
  if (dead.length > 0) batch.schedule(removeBlobsJob, { ids: dead, now }, dueAt);
  if (ids.length > BLOBS_PER_COMMIT) batch.schedule(releaseBlobsJob, { ids: ids.slice(BLOBS_PER_COMMIT), now });
  await job.finish(batch);
};

async function removePieces(services: Services, pieces: Piece[]): Promise<void> {
  const nodes = await listMembers(services);
  const byNode = groupBy(pieces, (piece) => nodes.find(({ volumes }) => volumes.some(({ id }) => id === piece.volume)));
  for (const [node, group] of byNode) {
    if (!node) throw new SkepError('unavailable', `No node has the volume ${group[0]?.volume}.`);
    await services.transport.call(node, removePiecesCall, { pieces: group });
  }
}

/** The second step: the pieces go, then the rows, and the parts of a join each lose a reference. */
export const removeBlobs: Handler<{ ids: string[]; now?: boolean }> = async (job, services) => {
  const { ids, now } = job.payload;
  const rows = (await services.table.getMany(ids.map(blobKey))).flatMap((row) => (row?.value.dead ? [row] : []));
  await removePieces(
    services,
    rows.flatMap((row) => row.value.layout?.pieces ?? []),
  );
  const batch = new Batch(services);
  for (const row of rows) batch.remove(row, row.version);
  const parts = rows.flatMap((row) => row.value.parts?.map(({ id }) => id) ?? []);
  if (parts.length > 0) batch.schedule(releaseBlobsJob, { ids: parts, now });
  await job.finish(batch);
};
