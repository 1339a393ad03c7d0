import { type Coding, neededPieces, type Piece, shardBytes } from '../../shared/catalog/blob-rows.ts';
import { asSkepError, SkepError } from '../../shared/errors.ts';
import type { Topology } from '../../shared/nodes/topology.ts';
import { numbers } from '../erasure/coder.ts';
import { recoverShards } from '../erasure/stripes.ts';
import type { StorageNode } from '../node.ts';
import { ChunkReader } from './chunk-reader.ts';

/** One attempt to read a blob from a given set of pieces. */
export interface Reading {
  node: StorageNode;
  topology: Topology;
  size: number;
  coding?: Coding;
  /** By slot. A write that is making up for a failure has gaps. */
  pieces: readonly (Piece | undefined)[];
  /** The last failure of each slot. */
  failures: Map<number, SkepError>;
}

function open({ node, topology, pieces }: Reading, slot: number, start: number, end: number): AsyncIterable<Buffer> {
  const piece = pieces[slot];
  const store = piece && node.storeOf(piece.volume, topology);
  if (store) return store.read(piece.id, start, end);
  const gone = topology.volumes.get(piece?.volume ?? '')?.state === 'abandoned';
  throw new SkepError(
    gone ? 'damaged' : 'unavailable',
    `The volume ${piece?.volume} ${gone ? 'was given up' : 'is not online'}.`,
  );
}

/** Lower is better: on this node, on another, then whatever is likely to fail. */
function costOf({ node, topology, pieces, failures }: Reading, slot: number): number {
  const piece = pieces[slot];
  if (!piece || !node.reaches(piece.volume, topology) || failures.get(slot)?.kind === 'unavailable') return 3;
  if (piece.damaged || failures.has(slot)) return 2;
  return node.volumes.has(piece.volume) ? 0 : 1;
}

/** Waiting helps only if the pieces that are not known to be damaged would be enough. */
function unreadable(reading: Reading): SkepError {
  const failures = [...reading.failures.values()];
  const hopeful = reading.pieces.length - failures.filter(({ kind }) => kind === 'damaged').length;
  const reasons = [...new Set(failures.map(({ message }) => message))].slice(0, 4).join(' ');
  return new SkepError(hopeful < neededPieces(reading) ? 'damaged' : 'unavailable', reasons);
}

/** Goes on from another copy at the byte where one fails, so copies that are damaged in different blocks make a whole. */
async function* readCopies(reading: Reading, start: number, end: number): AsyncGenerator<Buffer> {
  const count = reading.pieces.length;
  const first = Math.floor(Math.random() * count);
  const order = reading.pieces.map((_, nth) => (first + nth) % count);
  if (count > 1) order.sort((a, b) => costOf(reading, a) - costOf(reading, b));
  for (let [at, turn, failedHere] = [start, 0, 0]; at < end; turn++) {
    const slot = order[turn % count] ?? 0;
    try {
      for await (const chunk of open(reading, slot, at, end)) {
        at += chunk.length;
        failedHere = 0;
        yield chunk;
      }
      if (at < end) throw new SkepError('damaged', `Piece ${reading.pieces[slot]?.id} is too short.`);
    } catch (error) {
      reading.failures.set(slot, asSkepError(error));
      if (++failedHere >= count) throw unreadable(reading);
    }
  }
}

/** Reads the shards of a run of stripes. It opens a segment when first asked, and keeps it open for the next stripe. */
class Segments {
  readonly #reading: Reading;
  readonly #coding: Coding;
  readonly #end: number;
  readonly #open = new Map<number, { reader: ChunkReader; at: number }>();

  constructor(reading: Reading, coding: Coding, lastStripe: number) {
    [this.#reading, this.#coding] = [reading, coding];
    this.#end = lastStripe * coding.width + shardBytes(coding, reading.size, lastStripe);
  }

  async #shard(slot: number, stripe: number): Promise<Buffer | undefined> {
    const [at, length] = [stripe * this.#coding.width, shardBytes(this.#coding, this.#reading.size, stripe)];
    try {
      let cursor = this.#open.get(slot);
      if (cursor?.at !== at) {
        await cursor?.reader.close();
        cursor = { reader: new ChunkReader(open(this.#reading, slot, at, this.#end)), at };
        this.#open.set(slot, cursor);
      }
      const shard = await cursor.reader.read(length);
      if (shard.length < length)
        throw new SkepError('damaged', `Piece ${this.#reading.pieces[slot]?.id} is too short.`);
      cursor.at += length;
      // Reading to the very end leaves the connection fit for the next request.
      if (cursor.at === this.#end) await cursor.reader.ended();
      return shard;
    } catch (error) {
      this.#open.delete(slot);
      this.#reading.failures.set(slot, asSkepError(error));
      return undefined;
    }
  }

  /** Some shards of a stripe: as stored if they can be had, or else out of any `k`. */
  async shards(stripe: number, want: number[]): Promise<Buffer[]> {
    const { k, p } = this.#coding;
    const got = new Map<number, Buffer>();
    const fetch = async (slot: number): Promise<void> => {
      const shard = await this.#shard(slot, stripe);
      if (shard) got.set(slot, shard);
    };
    const cost = (slot: number): number => Math.max(costOf(this.#reading, slot), 1);
    const direct = want.filter((slot) => cost(slot) === 1);
    await Promise.all(direct.map(fetch));
    // A segment that failed in an earlier stripe is still tried last, as its damage may lie in that stripe alone.
    const spare = numbers(0, k + p)
      .filter((slot) => !direct.includes(slot))
      .sort((a, b) => cost(a) - cost(b) || Number(want.includes(b)) - Number(want.includes(a)));
    while (got.size < k && !want.every((slot) => got.has(slot))) {
      if (spare.length === 0) throw unreadable(this.#reading);
      await Promise.all(spare.splice(0, k - got.size).map(fetch));
    }
    return recoverShards(k, got, want);
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#open.values()].map(({ reader }) => reader.close()));
  }
}

async function* readStripes(reading: Reading, coding: Coding, start: number, end: number): AsyncGenerator<Buffer> {
  const stripeBytes = coding.k * coding.width;
  const lastStripe = Math.floor((end - 1) / stripeBytes);
  const segments = new Segments(reading, coding, lastStripe);
  try {
    for (let stripe = Math.floor(start / stripeBytes); stripe <= lastStripe; stripe++) {
      const [base, width] = [stripe * stripeBytes, shardBytes(coding, reading.size, stripe)];
      const [from, to] = [Math.max(start - base, 0), Math.min(end - base, stripeBytes)];
      const firstSlot = Math.floor(from / width);
      const shards = await segments.shards(stripe, numbers(firstSlot, Math.ceil(to / width)));
      for (const [nth, shard] of shards.entries()) {
        const offset = (firstSlot + nth) * width;
        yield shard.subarray(Math.max(from - offset, 0), to - offset);
      }
    }
  } finally {
    await segments.close();
  }
}

/** Bytes `start` up to `end` of a blob, from whichever of these pieces are sound. */
export const readPieces = (reading: Reading, start = 0, end: number = reading.size): AsyncGenerator<Buffer> =>
  reading.coding && start < end ? readStripes(reading, reading.coding, start, end) : readCopies(reading, start, end);
