import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { messageOf } from '../../shared/errors.ts';
import type { Services } from '../../shared/services.ts';
import type { CatalogFlags } from '../catalog-flags.ts';
import { withCatalog } from '../open-services.ts';
import { type BackupSource, backupName, backupSource, isEmbedded, writeBackup } from './folder.ts';
import { backUpToVolumes } from './to-volumes.ts';

async function backUpToFolder({ clock, cluster }: Services, source: BackupSource, folder: string): Promise<string[]> {
  const at = clock.now();
  const path = join(resolve(folder), backupName(at, cluster));
  await writeBackup(path, source, cluster, at).catch((error: unknown) => {
    throw new Error(`No backup could be written to ${folder}: ${messageOf(error)}`);
  });
  return [path];
}

/** Prints the folder of each copy on a line, for scripts. Notes go to standard error. */
export async function runBackup(folder: string | undefined, flags: CatalogFlags): Promise<void> {
  if (folder === '') throw new Error('Give a folder, or nothing to back up to the volumes.');
  if (flags.engine === 'aws') throw new Error("skep backup is for the embedded catalog. Use DynamoDB's own backups.");
  await withCatalog(flags, async (services) => {
    if (!isEmbedded(services.table)) throw new Error('The catalog is not embedded.');
    const source = await backupSource(services.table, flags.data);
    const paths = await (folder ? backUpToFolder(services, source, folder) : backUpToVolumes(services, source));
    console.log(paths.join('\n'));
    console.error(
      source.key
        ? 'The backup holds the cluster key. Keep it as private as the data folder.'
        : 'The cluster key comes from the environment, and is not in the backup. A restore needs it.',
    );
    const devices = await Promise.all(paths.map(async (path) => (await stat(path)).dev));
    if (devices.every((device) => device === source.device)) {
      console.error('The backup is on the same disk as the catalog. Copy it to another.');
    }
  });
}
