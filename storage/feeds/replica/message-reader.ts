import { crc32 } from 'node:zlib';
import { SkepError } from '../../../shared/errors.ts';
import { LINK_LIMITS } from '../../../shared/limits.ts';
import { ChunkReader } from '../../blobs/chunk-reader.ts';

const cutShort = (): SkepError => new SkepError('incompleteBody', 'The request ended before all that it announced.');

/** Reads the body of a replica request: its message, then its content. */
export class MessageReader {
  readonly #bytes: ChunkReader;

  constructor(body: AsyncIterable<Buffer>) {
    this.#bytes = new ChunkReader(body);
  }

  async #read(length: number): Promise<Buffer> {
    const bytes = await this.#bytes.read(length);
    if (bytes.length < length) throw cutShort();
    return bytes;
  }

  async #checkSum(found: number): Promise<void> {
    if ((await this.#read(4)).readUInt32BE() === found) return;
    throw new SkepError('badDigest', 'The content was damaged on its way.');
  }

  async message(): Promise<Buffer> {
    const length = (await this.#read(4)).readUInt32BE();
    if (length > LINK_LIMITS.replicaMessageBytes)
      throw new SkepError('bodyTooLarge', `The message is over ${LINK_LIMITS.replicaMessageBytes} bytes.`);
    return this.#read(length);
  }

  async wholeContent(size: number): Promise<Buffer[]> {
    const bytes = await this.#read(size);
    await this.#checkSum(crc32(bytes));
    return [bytes];
  }

  /** Holds the last bytes back until the checksum has been found right. */
  async *content(size: number): AsyncGenerator<Buffer> {
    let sum = 0;
    for (let left = size; left > 0; ) {
      const chunk = await this.#read(Math.min(left, (await this.#bytes.lookAhead(1)) || left));
      sum = crc32(chunk, sum);
      left -= chunk.length;
      if (left === 0) await this.#checkSum(sum);
      yield chunk;
    }
  }

  close(): Promise<void> {
    return this.#bytes.close();
  }
}
