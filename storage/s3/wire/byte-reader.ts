const EMPTY = Buffer.alloc(0);

/** Reads a stream by lengths and delimiters, wherever its chunks happen to be split. */
export class ByteReader {
  readonly #source: AsyncIterator<Buffer>;
  #buffer: Buffer;

  /** `start` is read as if it came first. */
  constructor(source: AsyncIterable<Buffer>, start: Buffer = EMPTY) {
    this.#source = source[Symbol.asyncIterator]();
    this.#buffer = start;
  }

  /** False at the end of the stream. */
  async #fill(): Promise<boolean> {
    const next = await this.#source.next();
    if (next.done) return false;
    this.#buffer = this.#buffer.length === 0 ? next.value : Buffer.concat([this.#buffer, next.value]);
    return true;
  }

  #take(length: number, skip = 0): Buffer {
    const taken = this.#buffer.subarray(0, length);
    this.#buffer = this.#buffer.subarray(length + skip);
    return taken;
  }

  /** At least one byte and at most `limit`, or nothing at the end of the stream. */
  async some(limit: number): Promise<Buffer | undefined> {
    while (this.#buffer.length === 0) if (!(await this.#fill())) return undefined;
    return this.#take(limit);
  }

  /** The bytes before the next delimiter, or nothing if there is none within `limit` bytes. */
  async until(delimiter: string, limit: number): Promise<Buffer | undefined> {
    for (let from = 0; ; ) {
      const at = this.#buffer.indexOf(delimiter, from, 'latin1');
      if (at >= 0) return at > limit ? undefined : this.#take(at, delimiter.length);
      from = Math.max(0, this.#buffer.length - delimiter.length + 1);
      if (from > limit || !(await this.#fill())) return undefined;
    }
  }

  /** Streams the bytes before the next delimiter. Returns whether there was one. */
  async *streamUntil(delimiter: string): AsyncGenerator<Buffer, boolean> {
    do {
      const at = this.#buffer.indexOf(delimiter, 0, 'latin1');
      const safe = at >= 0 ? at : this.#buffer.length - delimiter.length + 1;
      if (safe > 0) yield this.#take(safe);
      if (at >= 0) {
        this.#take(delimiter.length);
        return true;
      }
    } while (await this.#fill());
    return false;
  }

  /** Everything that is left, or nothing if that is over `limit` bytes. */
  async rest(limit: number): Promise<Buffer | undefined> {
    while (this.#buffer.length <= limit) if (!(await this.#fill())) return this.#take(limit);
    return undefined;
  }

  /** Lets go of the stream, so that the server can discard what is left of it. */
  async close(): Promise<void> {
    await this.#source.return?.();
  }
}
