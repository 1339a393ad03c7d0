import { PLACEMENT_SHARDS, placedOn, SHORT } from '../../../shared/catalog/keys/nodes.ts';
import { firstRows } from '../../../shared/catalog/scan.ts';
import { loadTopology } from '../../../shared/nodes/topology.ts';
import type { Services } from '../../../shared/services.ts';
import { firstPage, mendAcrossNodes, PAGE_BLOBS, type Step, shardCursor, type Walk } from './walk.ts';

async function mendListed(services: Services, volume: string, cursor: string | undefined): Promise<Step> {
  for (let [shard, after] = shardCursor(cursor); shard < PLACEMENT_SHARDS; [shard, after] = [shard + 1, undefined]) {
    const rows = await firstRows(services.table, placedOn(volume, shard), PAGE_BLOBS, { after });
    const blobs = firstPage(rows, (row) => row.value).map(({ sk }) => ({ id: sk }));
    if (blobs.length > 0)
      return { counts: await mendAcrossNodes(services, blobs), cursor: `${shard}/${blobs.at(-1)?.id}` };
  }
  return {};
}

/** Makes again what a lost volume held, as the placement index lists it. It stops if the volume comes back. */
export const rebuildVolume: Walk = async (services, { subject = '', cursor }) =>
  (await loadTopology(services)).volumes.get(subject)?.presence === 'lost' ? mendListed(services, subject, cursor) : {};

/** Tries again for the blobs that a write or a repair could not give their full protection. */
export const topUpShort: Walk = (services, { cursor }) => mendListed(services, SHORT, cursor);
