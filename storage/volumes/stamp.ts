import { mkdir, readdir, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as z from 'zod';
import type { Cluster } from '../../shared/catalog/rows.ts';
import { codeOf, SkepError } from '../../shared/errors.ts';
import { FORMATS, requireKnownFormat } from '../../shared/formats.ts';
import { newUuid } from '../../shared/ids.ts';
import { parseJson, validate } from '../../shared/json.ts';
import { replaceFile, syncFolder } from './files.ts';

export const STAMP_FILE = 'volume.json';
const MARK_FILE = 'mark';
/** What a folder may hold and still count as empty. */
const HARMLESS = new Set(['lost+found', '.DS_Store', `${STAMP_FILE}.new`, MARK_FILE, `${MARK_FILE}.new`]);

const hex = z.string().regex(/^[0-9a-f]{32}$/);
const stampSchema = z.object({ format: z.number(), id: hex, catalog: z.string(), epoch: z.string() });
export type VolumeStamp = z.infer<typeof stampSchema>;

export async function readStamp(path: string): Promise<VolumeStamp | undefined> {
  const file = join(path, STAMP_FILE);
  const bytes = await readFile(file).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
  });
  if (!bytes) return undefined;
  const stamp = parseJson(bytes, file);
  // The format comes first, because a newer stamp may have other fields.
  requireKnownFormat('volume', validate(stampSchema.pick({ format: true }), stamp, file).format, `The volume ${path}`);
  return validate(stampSchema, stamp, file);
}

/** Marks a folder as this catalog's, in its present epoch. */
export async function writeStamp(
  path: string,
  id: string,
  cluster: Pick<Cluster, 'id' | 'epoch'>,
): Promise<VolumeStamp> {
  const stamp = { format: FORMATS.volume, id, catalog: cluster.id, epoch: cluster.epoch };
  await replaceFile(join(path, STAMP_FILE), JSON.stringify(stamp));
  return stamp;
}

/** The last mark of the volume's row that was copied to it. */
export const readMark = (path: string): Promise<number> =>
  readFile(join(path, MARK_FILE), 'utf8').then(
    (text) => Number(text) || 0,
    () => 0,
  );

export const writeMark = (path: string, mark: number): Promise<void> => replaceFile(join(path, MARK_FILE), `${mark}\n`);

/** Makes a new volume of a folder that is empty, or not there yet. */
export async function stampNewVolume(path: string, cluster: Cluster): Promise<VolumeStamp> {
  await mkdir(path, { recursive: true });
  await syncFolder(dirname(path));
  if ((await readdir(path)).some((name) => !HARMLESS.has(name))) {
    throw new SkepError(
      'unavailable',
      `The volume ${path} holds files, and has no ${STAMP_FILE}. Give an empty folder.`,
    );
  }
  await writeMark(path, 0);
  return writeStamp(path, newUuid(), cluster);
}
