import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { detectEncoding } from '../../shared/json.ts';
import { ChunkReader } from '../../storage/blobs/chunk-reader.ts';
import type { Item } from './pipeline.ts';

/** A byte in another encoding is refused, as a guess would name another object. */
async function* decoded(input: AsyncIterable<Buffer>): AsyncGenerator<string> {
  const reader = new ChunkReader(input);
  let bytes = await reader.read(2);
  const decoder = new TextDecoder(detectEncoding(bytes), { fatal: true });
  const decode = (more?: Buffer): string => {
    try {
      return decoder.decode(more, { stream: more !== undefined });
    } catch {
      throw new Error('Standard input is neither UTF-8 nor UTF-16 text. Save it as UTF-8.');
    }
  };
  for (; bytes.length > 0; bytes = await reader.read(await reader.lookAhead(1))) yield decode(bytes);
  yield decode();
}

function parseLine(line: string): Item {
  if (line.includes('\0')) throw new Error('it holds a zero byte');
  if (line.startsWith('{')) return JSON.parse(line);
  const [shown = '', versionId] = line.split('\t');
  const [, bucket, key] = /^([^/]*)(?:\/(.*))?$/s.exec(shown.startsWith('"') ? JSON.parse(shown) : shown) ?? [];
  return { bucket, key, versionId: versionId || undefined };
}

/** Items as either form of output has them, so that one sq can feed another. */
export async function* readItems(input: AsyncIterable<Buffer>): AsyncGenerator<Item> {
  const lines = createInterface({ input: Readable.from(decoded(input)), crlfDelay: Number.POSITIVE_INFINITY });
  let number = 0;
  for await (const line of lines) {
    number++;
    if (line.trim() === '') continue;
    let item: Item;
    try {
      item = parseLine(line);
    } catch (error) {
      throw new Error(
        `Line ${number} of standard input is not ${error instanceof SyntaxError ? 'valid JSON' : 'text'}.`,
      );
    }
    yield item;
  }
}
