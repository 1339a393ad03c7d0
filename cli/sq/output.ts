import { once } from 'node:events';
import { createInterface } from 'node:readline';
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

/** Items as either form of output has them, so that one sq can feed another. */
export async function* readItems(input: NodeJS.ReadableStream): AsyncGenerator<Item> {
  let number = 0;
  const parse = <T>(text: string): T => {
    try {
      return JSON.parse(text);
    } catch {
      throw new Error(`Line ${number} of standard input is not valid JSON.`);
    }
  };
  for await (const read of createInterface({ input, crlfDelay: Number.POSITIVE_INFINITY })) {
    const line = ++number === 1 ? read.replace(/^\uFEFF/, '') : read;
    if (line.includes('\0')) throw new Error('Standard input must be UTF-8 text.');
    if (line.startsWith('{')) yield parse<Item>(line);
    else if (line !== '') {
      const [shown = '', versionId] = line.split('\t');
      const [, bucket, key] = /^([^/]*)(?:\/(.*))?$/s.exec(shown.startsWith('"') ? parse<string>(shown) : shown) ?? [];
      yield { bucket, key, versionId };
    }
  }
}
