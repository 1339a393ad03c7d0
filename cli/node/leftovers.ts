import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { isPieceId, timeOfPiece } from '../../shared/catalog/blobs.ts';
import { SECOND } from '../../shared/clock.ts';
import { loadTopology, settledBefore } from '../../shared/nodes/topology.ts';
import type { Services } from '../../shared/services.ts';
import { NODE_SETTINGS } from '../../shared/settings/nodes.ts';
import { readSetting } from '../../shared/settings/store.ts';
import { uploadsFolder } from '../../storage/volumes/piece-files.ts';

/**
 * Removes the unfinished pieces that a worker left when it died. They lie among those of living processes, so the rule
 * is that of orphans: past the grace, and older than every upload under way. False while it is too early to tell.
 */
export async function removeLeftovers(services: Services, volumePaths: string[], diedAt: number): Promise<boolean> {
  const grace = (await readSetting(services, NODE_SETTINGS.orphanGrace)) * SECOND;
  if (services.clock.now() <= diedAt + grace || settledBefore(await loadTopology(services)) <= diedAt) return false;
  for (const folder of volumePaths.map(uploadsFolder)) {
    for (const name of await readdir(folder)) {
      if (isPieceId(name) && timeOfPiece(name) <= diedAt) await rm(join(folder, name), { force: true });
    }
  }
  return true;
}
