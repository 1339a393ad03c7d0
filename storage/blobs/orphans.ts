import { groupBy, inBatches } from '../../shared/batches.ts';
import { Batch, retryOnConflict } from '../../shared/catalog/batch.ts';
import type { Blob } from '../../shared/catalog/blob-rows.ts';
import { blobOfPiece, timeOfPiece } from '../../shared/catalog/blobs.ts';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import { DAY, SECOND } from '../../shared/clock.ts';
import { removeBlobsJob } from '../../shared/jobs/reclaim.ts';
import type { Survey } from '../../shared/nodes/calls.ts';
import { loadTopology, settledBefore } from '../../shared/nodes/topology.ts';
import { NODE_SETTINGS } from '../../shared/settings/nodes.ts';
import { readSetting } from '../../shared/settings/store.ts';
import type { StorageNode } from '../node.ts';
import type { Volume } from '../volumes/volume.ts';
import { healthCounters } from './counters.ts';

const BLOBS_PER_COMMIT = 90;
/** How long the dead row of an orphan stays, to refuse the commit of a writer that was frozen. */
const FENCE_MILLISECONDS = 30 * DAY;

export const namesPiece = (blob: Blob | undefined, piece: string, volume: string): boolean =>
  blob?.layout?.pieces.some((other) => other.id === piece && other.volume === volume) ?? false;

/**
 * The first step of an orphan's death, after which no commit can name it: a blob that has no row gets a dead one, and a
 * live one gets a new revision. Returns the pieces that may now be removed.
 */
function fence(
  { services }: StorageNode,
  volume: string,
  suspects: [blob: string, pieces: string[]][],
): Promise<string[]> {
  return retryOnConflict(async () => {
    const rows = await services.table.getMany(suspects.map(([id]) => blobKey(id)));
    const batch = new Batch(services);
    const [fenced, dead]: [string[], string[]] = [[], []];
    for (const [index, [id, pieces]] of suspects.entries()) {
      const row = rows[index];
      const strays = pieces.filter((piece) => !namesPiece(row?.value, piece, volume));
      fenced.push(...strays);
      if (!row) {
        batch.put(blobKey(id), { size: 0, refs: 0, dead: true }, 'absent');
        dead.push(id);
      } else if (strays.length > 0 && !row.value.dead) {
        batch.put(row, { ...row.value, revision: (row.value.revision ?? 0) + 1 }, row.version);
      }
    }
    if (dead.length > 0) batch.schedule(removeBlobsJob, { ids: dead }, services.clock.now() + FENCE_MILLISECONDS);
    await batch.commit();
    return fenced;
  });
}

/** Compares a page of a volume with the catalog, and collects the pieces that nothing names or ever will. */
export async function surveyVolume(node: StorageNode, volume: Volume, after?: string): Promise<Survey> {
  const { services } = node;
  const grace = (await readSetting(services, NODE_SETTINGS.orphanGrace)) * SECOND;
  const others = settledBefore(await loadTopology(services), node.id);
  const cutoff = Math.min(services.clock.now() - grace, others, node.busySince() ?? others);
  const { ids, cursor } = await volume.list(after);
  const byBlob = [...groupBy(ids, blobOfPiece)];
  const rows = await services.table.getMany(byBlob.map(([id]) => blobKey(id)));
  const survey: Survey = { pieces: ids.length, collected: 0, waiting: 0, live: [], cursor };
  const suspects: [string, string[]][] = [];
  for (const [index, [id, pieces]] of byBlob.entries()) {
    const blob = rows[index]?.value;
    const strays = pieces.filter((piece) => !namesPiece(blob, piece, volume.id));
    if (blob && !blob.dead && strays.length < pieces.length) survey.live.push({ id, size: blob.size });
    const old = node.held.has(volume.id) ? [] : strays.filter((piece) => timeOfPiece(piece) < cutoff);
    survey.waiting += strays.length - old.length;
    if (old.length > 0) suspects.push([id, old]);
  }
  for (const some of inBatches(suspects, BLOBS_PER_COMMIT)) {
    const fenced = await fence(node, volume.id, some);
    await volume.remove(fenced);
    survey.collected += fenced.length;
    healthCounters(services).collected.inc(fenced.length);
  }
  return survey;
}
