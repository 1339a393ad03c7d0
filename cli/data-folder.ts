import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { link, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../shared/errors.ts';
import { decodeText } from '../shared/json.ts';
import { replaceFile } from '../storage/volumes/files.ts';

export const CATALOG_FILE = 'catalog.mdb';
export const QUEUE_FILE = 'queue.mdb';
export const KEY_FILE = 'cluster.key';

export const readIfPresent = (path: string): Promise<Buffer | undefined> =>
  readFile(path).catch((error: unknown) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));

/** Tells a process from a later one with the same id, where the system says when it started. */
async function identityOf(pid: number): Promise<string | undefined> {
  if (existsSync('/proc/self/stat')) {
    const fields = (await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => undefined))?.split(') ').at(-1)?.split(' ');
    return fields && fields[0] !== 'Z' ? `${pid} ${fields[19]}` : undefined;
  }
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (codeOf(error) === 'ESRCH') return undefined;
  }
  return `${pid}`;
}

/** Takes the folder for this process, and returns how to give it back. A lock whose process is dead is taken over. */
export async function lockDataFolder(folder: string): Promise<() => Promise<void>> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const [path, mine] = [join(folder, 'lock'), join(folder, `lock.${process.pid}`)];
  const holder = (await readIfPresent(path))?.toString();
  const pid = Number.parseInt(holder ?? '', 10);
  const inUse = (by: string): Error => new Error(`The data folder ${folder} is in use by another Skep${by}.`);
  if (pid > 0 && (await identityOf(pid)) === holder) throw inUse(` (process ${pid})`);
  await writeFile(mine, (await identityOf(process.pid)) ?? '');
  if (holder !== undefined && holder === (await readIfPresent(path))?.toString()) await rm(path, { force: true });
  try {
    await link(mine, path);
  } catch (error) {
    throw codeOf(error) === 'EEXIST' ? inUse('') : error;
  } finally {
    await rm(mine);
  }
  return () => rm(path, { force: true });
}

/** What tells this folder's nodes from those of other machines in one cluster. It is made once. */
export async function machineId(folder: string): Promise<string> {
  const path = join(folder, 'machine.id');
  const stored = await readIfPresent(path);
  const id = (stored && decodeText(stored, path).trim()) || randomBytes(4).toString('hex');
  if (!stored?.length) await replaceFile(path, `${id}\n`);
  return id;
}
