import { existsSync } from 'node:fs';
import { copyFile, mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { readCluster } from '../../shared/catalog/bootstrap.ts';
import { clusterKey as clusterRow } from '../../shared/catalog/keys/contexts.ts';
import { keyProof, knownVolumes } from '../../shared/catalog/keys/nodes.ts';
import { lastBackupKey, taskKey } from '../../shared/catalog/keys/work.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { newClusterKey, requireRightKey } from '../../shared/cluster-key.ts';
import { openLmdbTable } from '../../shared/engines/lmdb-table.ts';
import type { Table } from '../../shared/engines/table.ts';
import { newUuid } from '../../shared/ids.ts';
import { isInUse, type VolumeRow } from '../../shared/nodes/members.ts';
import { createSecrets } from '../../shared/secrets.ts';
import { syncFolder } from '../../storage/volumes/files.ts';
import { BACKUPS_FOLDER, backupsIn, MANIFEST_FILE, readManifest, sealCopy, sha256Of } from '../backup/folder.ts';
import { CATALOG_FILE, KEY_FILE, lockDataFolder, QUEUE_FILE } from '../data-folder.ts';
import { clusterKey, isKeyInEnvironment, readKeyFile, writeKeyFile } from '../key-source.ts';

export interface CatalogRestoreOptions {
  data?: string;
  replace?: boolean;
  clusterKey?: string;
  newKey?: boolean;
}

/** What belongs to the catalog that is replaced. The catalog goes first, so that it is never left with another key. */
const REPLACED = [CATALOG_FILE, `${CATALOG_FILE}-lock`, QUEUE_FILE, `${QUEUE_FILE}-lock`, KEY_FILE];

/** The backup at a path, or the newest in a folder of them or on a volume. */
async function findBackup(source: string): Promise<string> {
  if (existsSync(join(source, MANIFEST_FILE))) return source;
  for (const folder of [source, join(source, BACKUPS_FOLDER)]) {
    const newest = (await backupsIn(folder)).at(-1);
    if (newest) return join(folder, newest);
  }
  throw new Error(
    `There is no backup in ${source}. Give a folder that skep backup wrote to, a volume, or s3://BUCKET.`,
  );
}

async function keyFor(backup: string, data: string, options: CatalogRestoreOptions): Promise<Buffer> {
  if (options.clusterKey !== undefined) {
    if (isKeyInEnvironment()) throw new Error('The environment names a cluster key too. Give it only once.');
    return readKeyFile(options.clusterKey);
  }
  if (isKeyInEnvironment()) return clusterKey(data, false);
  if (options.newKey) return newClusterKey();
  const file = [backup, data].map((folder) => join(folder, KEY_FILE)).find(existsSync);
  if (file) return readKeyFile(file);
  throw new Error(
    'The backup holds no cluster key. Set SKEP_CLUSTER_KEY or give --cluster-key. If the key is lost, add --new-key.',
  );
}

/** From now on every volume looks newer than the catalog, and nothing on it is collected until it is adopted. */
async function startEpoch(table: Table): Promise<void> {
  const cluster = await readCluster(table);
  if (!cluster) throw new Error('The backup holds no catalog.');
  await table.commit([
    { op: 'put', key: clusterRow, value: { ...cluster, epoch: newUuid() } },
    // So that the first start takes a backup.
    { op: 'remove', key: lastBackupKey },
    { op: 'remove', key: taskKey('catalog-backup') },
  ]);
}

/** Checks and changes a copy of the backup, and returns the volumes that it knows. */
async function prepare(file: string, key: Buffer, newKey?: boolean): Promise<VolumeRow[]> {
  const table = openLmdbTable(file);
  try {
    await startEpoch(table);
    if (newKey) await table.commit([{ op: 'remove', key: keyProof }]);
    await requireRightKey(table, createSecrets(key));
    const rows = await firstRows(table, knownVolumes, Number.MAX_SAFE_INTEGER);
    return rows.map(({ value }) => value).filter(isInUse);
  } finally {
    await table.close();
  }
}

/** Nothing is deleted: what was in the data folder goes into a folder of its own. */
async function setAside(data: string): Promise<string | undefined> {
  const present = REPLACED.filter((name) => existsSync(join(data, name)));
  if (present.length === 0) return undefined;
  const aside = await mkdtemp(join(data, 'replaced-'));
  for (const name of present) await rename(join(data, name), join(aside, name));
  await syncFolder(aside);
  return aside;
}

export async function runCatalogRestore(source: string, options: CatalogRestoreOptions): Promise<void> {
  const data = resolve(options.data ?? './skep-data');
  const backup = await findBackup(resolve(source));
  const { cluster, takenAt, sha256 } = await readManifest(backup);
  const key = await keyFor(backup, data, options);
  const unlock = await lockDataFolder(data);
  const scratch = join(data, 'restoring');
  try {
    if (existsSync(join(data, CATALOG_FILE)) && !options.replace) {
      throw new Error(`The folder ${data} has a catalog. Add --replace to set it aside and restore over it.`);
    }
    const file = join(scratch, CATALOG_FILE);
    await rm(scratch, { recursive: true, force: true });
    await mkdir(scratch);
    await copyFile(join(backup, CATALOG_FILE), file);
    await sealCopy(file);
    // LMDB ends the process on a damaged file, or reads wrong rows from it.
    if ((await sha256Of(file)) !== sha256) {
      throw new Error(`The backup ${backup} is damaged. Give its copy on another volume, or an older one.`);
    }
    const volumes = await prepare(file, key, options.newKey);
    const aside = await setAside(data);
    if (!isKeyInEnvironment()) await writeKeyFile(data, key);
    await rename(file, join(data, CATALOG_FILE));
    await syncFolder(data);
    const lines = [
      `Restored the catalog of "${cluster}" as of ${takenAt}, from ${backup}.`,
      aside && `What the data folder held is in ${aside}.`,
      options.newKey && 'The cluster key is new. Issue S3 keys again, and set directory and feed passwords again.',
      'Start skep up with these volumes, and with any that were added later:',
      ...volumes.map(({ path, node }) => `  ${path} (${node})`).sort(),
      'Then run skep check, which names the objects whose content has gone since the backup.',
      'Nothing written since then is removed from a volume before skep volume adopt.',
    ];
    console.log(lines.filter(Boolean).join('\n'));
  } finally {
    await rm(scratch, { recursive: true, force: true });
    await unlock();
  }
}
