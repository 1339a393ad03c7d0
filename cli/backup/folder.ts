import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { chmod, copyFile, mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as z from 'zod';
import type { Cluster } from '../../shared/catalog/rows.ts';
import type { LmdbTable } from '../../shared/engines/lmdb-table.ts';
import type { Table } from '../../shared/engines/table.ts';
import { FORMATS, requireKnownFormat } from '../../shared/formats.ts';
import { parseJson, validate } from '../../shared/json.ts';
import { replaceFile, syncFolder } from '../../storage/volumes/files.ts';
import { CATALOG_FILE, readIfPresent } from '../data-folder.ts';
import { clusterKey, isKeyInEnvironment, writeKeyFile } from '../key-source.ts';

/** Where a volume keeps backups. */
export const BACKUPS_FOLDER = 'backups';
export const MANIFEST_FILE = 'backup.json';
const PARTIAL = '.partial';
const NAME = /^catalog-\d{8}T\d{9}Z-[0-9a-f]{8}$/;

const manifestSchema = z.object({
  format: z.number(),
  cluster: z.string(),
  takenAt: z.string(),
  bytes: z.number(),
  sha256: z.string(),
});
type Manifest = z.infer<typeof manifestSchema>;

/** What a backup is made from. */
export interface BackupSource {
  copyTo(file: string): Promise<void>;
  /** The size of the catalog's file, and the disk that it is on. */
  bytes: number;
  device: number;
  /** Only a key that lies beside the catalog goes with it. One that is kept elsewhere stays there. */
  key?: Buffer;
}

export const isEmbedded = (table: Table): table is LmdbTable => 'copyTo' in table;

export async function backupSource({ copyTo }: LmdbTable, data: string): Promise<BackupSource> {
  const { size: bytes, dev: device } = await stat(join(data, CATALOG_FILE));
  return { copyTo, bytes, device, key: isKeyInEnvironment() ? undefined : await clusterKey(data, false) };
}

/** Names sort by time, and end with the front of the catalog's epoch. */
export const backupName = (at: number, { epoch }: Cluster): string =>
  `catalog-${new Date(at).toISOString().replace(/[-:.]/g, '')}-${epoch.slice(0, 8)}`;

const namesIn = async (folder: string): Promise<string[]> => (await readdir(folder).catch(() => [])).sort();

/** The finished backups in a folder, oldest first. */
export const backupsIn = async (folder: string): Promise<string[]> =>
  (await namesIn(folder)).filter((name) => NAME.test(name));

/** Removes what a crash left of backups that began before the one named. */
export async function removePartials(folder: string, before: string): Promise<void> {
  for (const name of await namesIn(folder)) {
    const isPartial = name.endsWith(PARTIAL) && NAME.test(name.slice(0, -PARTIAL.length));
    if (isPartial && name < before) await rm(join(folder, name), { recursive: true, force: true });
  }
}

/** It stops being a backup before it stops being whole. */
export async function removeBackup(path: string): Promise<void> {
  await rename(path, path + PARTIAL);
  await rm(path + PARTIAL, { recursive: true, force: true });
}

export async function sha256Of(file: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(file)) hash.update(chunk);
  return hash.digest('hex');
}

/** Makes a file that was copied durable, and for its owner alone. */
export async function sealCopy(file: string): Promise<void> {
  await chmod(file, 0o600);
  const handle = await open(file, 'r+');
  await handle.sync().finally(() => handle.close());
}

/** Fills a folder under another name, so that a backup is whole or not there. */
async function publish(path: string, fill: (folder: string) => Promise<void>): Promise<void> {
  const partial = path + PARTIAL;
  await mkdir(partial, { recursive: true, mode: 0o700 });
  try {
    await fill(partial);
    await syncFolder(partial);
    await rename(partial, path);
  } catch (error) {
    await rm(partial, { recursive: true, force: true });
    throw error;
  }
  await syncFolder(dirname(path));
  await syncFolder(dirname(dirname(path)));
}

export const writeBackup = (path: string, source: BackupSource, cluster: Cluster, at: number): Promise<void> =>
  publish(path, async (folder) => {
    const file = join(folder, CATALOG_FILE);
    await source.copyTo(file);
    await sealCopy(file);
    if (source.key) await writeKeyFile(folder, source.key);
    const manifest: Manifest = {
      format: FORMATS.catalogBackup,
      cluster: cluster.name,
      takenAt: new Date(at).toISOString(),
      bytes: (await stat(file)).size,
      sha256: await sha256Of(file),
    };
    await replaceFile(join(folder, MANIFEST_FILE), `${JSON.stringify(manifest, null, 2)}\n`);
  });

export const copyBackup = (from: string, path: string): Promise<void> =>
  publish(path, async (folder) => {
    for (const name of await readdir(from)) {
      await copyFile(join(from, name), join(folder, name));
      await sealCopy(join(folder, name));
    }
  });

export async function readManifest(path: string): Promise<Manifest> {
  const file = join(path, MANIFEST_FILE);
  const bytes = await readIfPresent(file);
  if (!bytes) throw new Error(`The backup ${path} has lost its ${MANIFEST_FILE}.`);
  const found = parseJson(bytes, file);
  // The format comes first, because a newer manifest may have other fields.
  const { format } = validate(manifestSchema.pick({ format: true }), found, file);
  requireKnownFormat('catalogBackup', format, `The backup ${path}`);
  return validate(manifestSchema, found, file);
}
