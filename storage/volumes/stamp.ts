import { mkdir, readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import type { Cluster } from '../../shared/catalog/rows.ts';
import { codeOf, SkepError } from '../../shared/errors.ts';
import { FORMATS, requireKnownFormat } from '../../shared/formats.ts';
import { newUuid } from '../../shared/ids.ts';
import { parseJson, validate } from '../../shared/json.ts';
import { replaceFile } from './files.ts';

const STAMP_FILE = 'volume.json';
const stampSchema = z.object({ format: z.number(), id: z.string(), catalog: z.string(), epoch: z.string() });
export type VolumeStamp = z.infer<typeof stampSchema>;

/** Reads a volume's stamp, or stamps a new one. `known` says that the catalog has seen a volume at this path. */
export async function stampVolume(path: string, cluster: Cluster, known: boolean): Promise<VolumeStamp> {
  const file = join(path, STAMP_FILE);
  const refuse = (problem: string): SkepError => new SkepError('unavailable', `The volume ${path} ${problem}`);
  const bytes = await readFile(file).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
  });
  if (bytes) {
    const stamp = validate(stampSchema, parseJson(bytes, file), file);
    requireKnownFormat('volume', stamp.format, `The volume ${path}`);
    if (stamp.catalog !== cluster.id)
      throw refuse(`belongs to the catalog ${stamp.catalog}, and this one is ${cluster.id}.`);
    return stamp;
  }
  if (known) throw refuse('is empty, but has held data. Is its disk mounted?');
  await mkdir(path, { recursive: true });
  if ((await readdir(path)).some((name) => name !== 'lost+found' && name !== `${STAMP_FILE}.new`)) {
    throw refuse('holds files, and is not a Skep volume. Give an empty folder.');
  }
  const stamp = { format: FORMATS.volume, id: newUuid(), catalog: cluster.id, epoch: cluster.epoch };
  await replaceFile(file, JSON.stringify(stamp));
  return stamp;
}
