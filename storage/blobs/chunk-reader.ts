export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** Past this many, waiting buffers are merged, so that a body sent a byte at a time costs no more than its size. */
const MAX_LOOSE = 256;

/** Reads a stream of buffers by length, with a look ahead. It copies only what spans two of them. */
export class ChunkReader {
  readonly #source: AsyncIterator<Buffer> | Iterator<Buffer>;
  readonly #waiting: Buffer[] = [];
  #waitingBytes = 0;
  #done = false;

  constructor(source: Chunks) {
    this.#source = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  }

  /** Gathers at least `bytes` unless the stream ends first, and says how many there are. */
  async lookAhead(bytes: number): Promise<number> {
    for (let loose = 1; this.#waitingBytes < bytes && !this.#done; ) {
      const { done, value } = await this.#source.next();
      if (done) this.#done = true;
      else if (value.length > 0) {
        this.#waiting.push(value);
        this.#waitingBytes += value.length;
        if (loose++ % MAX_LOOSE === 0) this.#waiting.push(Buffer.concat(this.#waiting.splice(-MAX_LOOSE)));
      }
    }
    return this.#waitingBytes;
  }

  async ended(): Promise<boolean> {
    return (await this.lookAhead(1)) === 0;
  }

  /** The next `bytes`, or fewer at the end, in the buffers that they came in. */
  async take(bytes: number): Promise<Buffer[]> {
    let left = Math.min(bytes, this.#waitingBytes >= bytes ? bytes : await this.lookAhead(bytes));
    this.#waitingBytes -= left;
    let whole = 0;
    for (const { length } of this.#waiting) {
      if (length > left) break;
      left -= length;
      whole++;
    }
    const taken = this.#waiting.splice(0, whole);
    const split = this.#waiting[0];
    if (left > 0 && split) {
      taken.push(split.subarray(0, left));
      this.#waiting[0] = split.subarray(left);
    }
    return taken;
  }

  /** The next `bytes`, or fewer at the end, as one buffer. */
  async read(bytes: number): Promise<Buffer> {
    const taken = await this.take(bytes);
    return taken.length === 1 ? (taken[0] as Buffer) : Buffer.concat(taken);
  }

  /** Lets the source go, if it has not ended. */
  async close(): Promise<void> {
    if (this.#done) return;
    this.#done = true;
    await this.#source.return?.();
  }
}
