import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { newClusterKey, parseClusterKey } from '../shared/cluster-key.ts';
import { messageOf } from '../shared/errors.ts';
import { decodeText } from '../shared/json.ts';
import { replaceFile } from '../storage/volumes/files.ts';
import { KEY_FILE, readIfPresent } from './data-folder.ts';

export async function readKeyFile(path: string): Promise<Buffer> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw new Error(`The cluster key cannot be read: ${messageOf(error)}`);
  });
  return parseClusterKey(decodeText(bytes, path), path);
}

export const writeKeyFile = (folder: string, key: Buffer): Promise<void> =>
  replaceFile(join(folder, KEY_FILE), `${key.toString('hex')}\n`);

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
    const key = newClusterKey();
    await writeKeyFile(folder, key);
    return key;
  }
  return parseClusterKey(text, source);
}
