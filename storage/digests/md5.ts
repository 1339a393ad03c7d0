import { hash } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { SECOND } from '../../shared/clock.ts';
import { KIB } from '../../shared/limits.ts';

/** A body up to this size is hashed where it is. A longer one goes to a thread, in slabs of this size. */
const SLAB_BYTES = 256 * KIB;
const SLABS_IN_FLIGHT = 8;
const SPARE_SLABS = 32;
const MAX_THREADS = Math.min(availableParallelism(), 4);
const IDLE_MILLISECONDS = 30 * SECOND;

/** Source text, so that it needs no file of its own beside the bundle. It answers each message, in order. */
const THREAD_SOURCE = `
const { createHash } = process.getBuiltinModule('node:crypto');
const { parentPort } = process.getBuiltinModule('node:worker_threads');
const open = new Map();
parentPort.on('message', ({ id, slab, length, last }) => {
  const md5 = (open.get(id) ?? createHash('md5')).update(slab.subarray(0, length));
  if (last) open.delete(id);
  else open.set(id, md5);
  parentPort.postMessage(last ? md5.digest('hex') : '');
});`;

const spareSlabs: Buffer[] = [];
const threads = new Set<HashThread>();
let nextId = 0;

class HashThread {
  /** Bodies that are being hashed here. */
  users = 0;
  readonly #worker = new Worker(THREAD_SOURCE, { eval: true, execArgv: [] });
  readonly #waiting: { resolve(digest: string): void; reject(error: unknown): void }[] = [];
  readonly #idle = setTimeout(() => this.#endIfIdle(), IDLE_MILLISECONDS).unref();
  #failure: unknown;

  constructor() {
    threads.add(this);
    this.#worker.on('message', (digest: string) => {
      this.#waiting.shift()?.resolve(digest);
      if (this.#waiting.length === 0) this.#worker.unref();
    });
    this.#worker.on('error', (error) => {
      this.#failure = error;
      threads.delete(this);
      for (const { reject } of this.#waiting.splice(0)) reject(error);
    });
  }

  #endIfIdle(): void {
    if (this.users > 0 || this.#waiting.length > 0) return void this.#idle.refresh();
    threads.delete(this);
    void this.#worker.terminate();
  }

  hash(id: number, slab: Uint8Array, length: number, last: boolean): Promise<string> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      if (last) this.#idle.refresh();
      if (this.#waiting.push({ resolve, reject }) === 1) this.#worker.ref();
      this.#worker.postMessage({ id, slab, length, last });
    });
  }
}

function leastBusyThread(): HashThread {
  const [best] = [...threads].sort((a, b) => a.users - b.users);
  return best && (best.users === 0 || threads.size >= MAX_THREADS) ? best : new HashThread();
}

const takeSlab = (): Buffer => spareSlabs.pop() ?? Buffer.from(new SharedArrayBuffer(SLAB_BYTES));

/** The MD5 of a body that streams by. MD5 is slower than a disk, so a long body is hashed off the main thread. */
export class Md5 {
  readonly #id = nextId++;
  readonly #inFlight: Promise<string>[] = [];
  #held: Buffer[] = [];
  #heldBytes = 0;
  #thread: HashThread | undefined;

  /** Where it returns a promise, the thread has fallen behind: wait for it before the next chunk. */
  update(chunk: Buffer): Promise<unknown> | undefined {
    this.#held.push(chunk);
    this.#heldBytes += chunk.length;
    while (this.#heldBytes > SLAB_BYTES) this.#inFlight.push(this.#send(false));
    const excess = this.#inFlight.length - SLABS_IN_FLIGHT;
    return excess > 0 ? this.#inFlight.splice(0, excess).at(-1) : undefined;
  }

  /** In hex. */
  digest(): string | Promise<string> {
    if (this.#thread) return this.#send(true);
    const only = this.#held.length === 1 ? this.#held[0] : undefined;
    return hash('md5', only ?? Buffer.concat(this.#held));
  }

  /** Frees what the thread holds for a body that will not be finished. Does nothing after `digest`. */
  abandon(): void {
    if (this.#thread) void this.#send(true);
  }

  #send(last: boolean): Promise<string> {
    if (!this.#thread) {
      this.#thread = leastBusyThread();
      this.#thread.users++;
    }
    const slab = takeSlab();
    const left: Buffer[] = [];
    let length = 0;
    for (const chunk of this.#held) {
      const copied = Math.min(chunk.length, SLAB_BYTES - length);
      // Into shared memory `copy` goes byte by byte unless both sides are aligned. `fill` is one memcpy.
      slab.fill(chunk, length, length + copied);
      length += copied;
      if (copied < chunk.length) left.push(chunk.subarray(copied));
    }
    this.#held = left;
    this.#heldBytes -= length;
    const hashed = this.#thread.hash(this.#id, slab, length, last);
    // A failure also fails the last slab, which is the one that is always awaited.
    hashed.then(
      () => spareSlabs.length < SPARE_SLABS && spareSlabs.push(slab),
      () => undefined,
    );
    if (last) {
      this.#thread.users--;
      this.#thread = undefined;
    }
    return hashed;
  }
}
