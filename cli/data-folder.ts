import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { link, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, messageOf } from '../shared/errors.ts';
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

function parseKey(text: string, source: string): Buffer {
  if (!/^[0-9a-f]{64}$/i.test(text.trim())) throw new Error(`The cluster key in ${source} must be 64 hex digits.`);
  return Buffer.from(text.trim(), 'hex');
}

export async function readKeyFile(path: string): Promise<Buffer> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw new Error(`The cluster key cannot be read: ${messageOf(error)}`);
  });
  return parseKey(decodeText(bytes, path), path);
}

export const isKeyInEnvironment = (): boolean =>
  Boolean(process.env.SKEP_CLUSTER_KEY || process.env.SKEP_CLUSTER_KEY_SECRET);

/**
 * The key that seals secrets and signs internal calls: `SKEP_CLUSTER_KEY`, the secret that `SKEP_CLUSTER_KEY_SECRET`
 * names, or a file that only a new catalog may create.
 */
export async function clusterKey(folder: string, mayCreate: boolean): Promise<Buffer> {
  const path = join(folder, KEY_FILE);
  const { SKEP_CLUSTER_KEY: given, SKEP_CLUSTER_KEY_SECRET: secret } = process.env;
  const stored = await readIfPresent(path);
  let [source, text] = [path, stored && decodeText(stored, path)];
  if (given) [source, text] = ['SKEP_CLUSTER_KEY', given];
  else if (secret)
    [source, text] = [secret, await (await import('../shared/engines/secrets-manager.ts')).readSecret(secret)];
  if (text === undefined) {
    if (!mayCreate) {
      throw new Error(
        `The cluster key ${path} is missing. Put it back, or set SKEP_CLUSTER_KEY or SKEP_CLUSTER_KEY_SECRET.`,
      );
    }
    text = randomBytes(32).toString('hex');
    await replaceFile(path, `${text}\n`);
  }
  return parseKey(text, source);
}
