import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Cluster } from '../../shared/catalog/rows.ts';
import { HOUR } from '../../shared/clock.ts';
import { messageOf } from '../../shared/errors.ts';
import { loadTopology } from '../../shared/nodes/topology.ts';
import type { Services } from '../../shared/services.ts';
import { BACKUP_SETTINGS } from '../../shared/settings/backup.ts';
import { readSettings } from '../../shared/settings/store.ts';
import { diskSpace, SpaceBudget } from '../../storage/volumes/space.ts';
import { readStamp, STAMP_FILE } from '../../storage/volumes/stamp.ts';
import {
  BACKUPS_FOLDER,
  type BackupSource,
  backupName,
  backupsIn,
  copyBackup,
  removeBackup,
  removePartials,
  writeBackup,
} from './folder.ts';

interface Target {
  volume: string;
  folder: string;
  device: number;
  /** When it was last stamped, if it is newer than the catalog and has not been adopted. */
  heldStampAt?: number;
}

/** The active volumes that are in their folders. With an embedded catalog they are all on this machine. */
async function mountedVolumes(services: Services): Promise<Target[]> {
  const targets: Target[] = [];
  for (const { id, path, state } of (await loadTopology(services)).volumes.values()) {
    const stamp = await readStamp(path).catch(() => undefined);
    if (stamp?.id !== id || state !== 'active') continue;
    const { dev: device, mtimeMs } = await stat(join(path, STAMP_FILE));
    const heldStampAt = stamp.epoch === services.cluster.epoch ? undefined : mtimeMs;
    targets.push({ volume: path, folder: join(path, BACKUPS_FOLDER), device, heldStampAt });
  }
  return targets.sort((a, b) => a.volume.localeCompare(b.volume));
}

/** First one volume of each disk that does not hold the catalog, then the rest. */
export function bestFirst<T extends { device: number }>(targets: T[], catalogDevice: number): T[] {
  const apart = targets.filter(
    (target) => target.device !== catalogDevice && target === targets.find(({ device }) => device === target.device),
  );
  return [...new Set([...apart, ...targets])];
}

/**
 * Backups from before a restore stay until their volume is adopted, since one of them may be the better choice. A
 * catalog that was put back by hand has the same epoch as they do, but the volume was stamped when that was noticed.
 */
async function removableIn({ folder, heldStampAt }: Target, cluster: Cluster): Promise<string[]> {
  const names = await backupsIn(folder);
  if (heldStampAt === undefined) return names;
  const stamped = backupName(heldStampAt, cluster);
  return names.filter((name) => name > stamped && name.endsWith(stamped.slice(stamped.lastIndexOf('-'))));
}

async function keepNewest(targets: Target[], cluster: Cluster, keep: number, newest: string): Promise<void> {
  const lists = await Promise.all(targets.map((target) => removableIn(target, cluster)));
  // The new one stays even if a wrong clock has dated others later.
  const others = [...new Set(lists.flat())].filter((name) => name !== newest).sort();
  const surplus = new Set(others.reverse().slice(keep - 1));
  for (const [nth, { folder }] of targets.entries()) {
    for (const name of lists[nth] ?? []) if (surplus.has(name)) await removeBackup(join(folder, name));
  }
}

/** Puts one backup on several volumes, and then removes the oldest. It fails only if no volume takes it. */
export async function backUpToVolumes(services: Services, source: BackupSource): Promise<string[]> {
  const { clock, cluster, log } = services;
  const settings = await readSettings(services);
  const targets = bestFirst(await mountedVolumes(services), source.device);
  const at = clock.now();
  const name = backupName(at, cluster);
  const [written, problems]: [string[], string[]] = [[], []];
  for (const { volume, folder } of targets) {
    try {
      await removePartials(folder, backupName(at - HOUR, cluster));
      if (written.length === settings(BACKUP_SETTINGS.copies)) continue;
      if (!(await new SpaceBudget(() => diskSpace(volume)).claim(source.bytes))) throw new Error('it is full');
      const path = join(folder, name);
      await (written[0] ? copyBackup(written[0], path) : writeBackup(path, source, cluster, at));
      written.push(path);
    } catch (error) {
      problems.push(`The volume ${volume} took no backup of the catalog: ${messageOf(error)}.`);
    }
  }
  if (written.length === 0) throw new Error(problems.join(' ') || 'No volume is mounted to take a backup.');
  for (const problem of problems) log.warn(problem);
  await keepNewest(targets, cluster, settings(BACKUP_SETTINGS.keep), name).catch((err: unknown) =>
    log.warn({ err }, 'An old backup of the catalog could not be removed'),
  );
  return written;
}
