import { once } from 'node:events';
import type { Item } from './pipeline.ts';

export async function print(data: string | Buffer): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, 'drain');
}

/** `bucket/key`, then a tab and the version if there is one. A name that could pass for more is a JSON string. */
export function asLine({ bucket, key, versionId }: Item): string {
  const path = [bucket, key].filter((part) => part !== undefined).join('/');
  const shown = /^["{]|\p{Cc}/u.test(path) ? JSON.stringify(path) : path;
  return versionId ? `${shown}\t${versionId}` : shown;
}

export const asJson = ({ generated: _, ...item }: Item): string => JSON.stringify(item);
