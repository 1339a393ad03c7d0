import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { assembleKernel } from '../../scripts/build-kernel.mjs';
import { pieceBytes } from '../../shared/catalog/blob-rows.ts';
import { SkepError } from '../../shared/errors.ts';
import { ChunkReader } from '../../storage/blobs/chunk-reader.ts';
import { pour } from '../../storage/blobs/pour.ts';
import { readPieces } from '../../storage/blobs/read-pieces.ts';
import { coderFor, numbers } from '../../storage/erasure/coder.ts';
import { KERNEL_BASE64 } from '../../storage/erasure/kernel-binary.ts';
import { dataFrame, END_FRAME, payloadsOf } from '../../storage/peer/frames.ts';
import { referenceParity } from './reference.ts';
import { bytesOf } from './support.ts';

const collect = async (chunks) => {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
};

function* choices(items, most) {
  yield [];
  if (most === 0) return;
  for (const [at, item] of items.entries()) {
    for (const rest of choices(items.slice(at + 1), most - 1)) yield [item, ...rest];
  }
}

/** Runs content through the real writer into memory, and returns the real reader over any of its segments. */
async function encode(coding, content) {
  const pieces = numbers(0, coding.k + coding.p).map((slot) => ({ id: `${slot}`, volume: `${slot}` }));
  const segments = pieces.map(() => []);
  const create = (id) => ({ write: async (chunk) => void segments[id].push(chunk), finish: async () => undefined });
  const pouring = {
    node: { storeOf: () => ({ create }) },
    coding,
    targets: new Map(pieces.entries()),
    failures: new Map(),
  };
  await pour(pouring, new ChunkReader([content]), Number.POSITIVE_INFINITY);
  const stored = segments.map((shards) => Buffer.concat(shards));
  const reads = [];
  function decode(lost, start, end) {
    async function* read(id, from, to) {
      if (lost.includes(Number(id))) throw new SkepError('damaged', 'It is gone.');
      reads.push([Number(id), from, to]);
      yield stored[id].subarray(from, to);
    }
    const node = { storeOf: () => ({ read }), reaches: () => true, volumes: new Map() };
    return collect(readPieces({ node, size: content.length, coding, pieces, failures: new Map() }, start, end));
  }
  return { stored, decode, reads };
}

describe('the kernel', () => {
  it('is what its source assembles to', async () => {
    expect(KERNEL_BASE64).toBe(await assembleKernel());
  });

  it('computes the parity of the plain reference, at any shape and length', () => {
    const shape = [fc.integer({ min: 1, max: 32 }), fc.integer({ min: 1, max: 8 })];
    const length = fc.oneof(fc.integer({ min: 1, max: 100 }), fc.constantFrom(16_383, 16_384, 16_385, 33_001));
    const agrees = fc.property(...shape, length, (k, p, bytes) => {
      const data = numbers(0, k).map((nth) => bytesOf(bytes, nth));
      const parity = coderFor(numbers(0, k), numbers(k, k + p))(data);
      return Buffer.concat(parity).equals(Buffer.concat(referenceParity(data, p)));
    });
    fc.assert(agrees, { seed: 1, numRuns: 40 });
  });
});

describe('erasure coding', () => {
  const width = 48;

  it.each([
    [1, 1],
    [2, 1],
    [3, 2],
    [4, 2],
    [5, 2],
    [6, 3],
    [2, 5],
  ])('decodes %i:%i after every loss of up to p segments', async (k, p) => {
    const stripe = k * width;
    for (const size of [
      0,
      1,
      k - 1,
      k + 1,
      width,
      stripe - 1,
      stripe,
      stripe + 1,
      2 * stripe - 1,
      2 * stripe,
      3 * stripe + 1,
    ]) {
      const content = bytesOf(size);
      const { stored, decode } = await encode({ k, p, width }, content);
      expect(stored.map(({ length }) => length)).toEqual(stored.map(() => pieceBytes({ coding: { k } }, size)));
      for (const lost of choices(numbers(0, k + p), p)) {
        if (!(await decode(lost)).equals(content)) expect.fail(`${size} bytes differ without the segments ${lost}`);
      }
    }
  });

  it('fails, and gives no wrong byte, after the loss of one more', async () => {
    const { decode } = await encode({ k: 3, p: 2, width }, bytesOf(500));
    await expect(decode([0, 2, 4])).rejects.toMatchObject({ kind: 'damaged' });
  });

  it('reads any range after any loss', async () => {
    const content = bytesOf(1001);
    const { decode } = await encode({ k: 4, p: 2, width }, content);
    const offset = fc.integer({ min: 0, max: content.length });
    const exact = fc.asyncProperty(offset, offset, fc.subarray(numbers(0, 6), { maxLength: 2 }), async (a, b, lost) => {
      const [start, end] = [Math.min(a, b), Math.max(a, b)];
      return (await decode(lost, start, end)).equals(content.subarray(start, end));
    });
    await fc.assert(exact, { seed: 2, numRuns: 300 });
  });

  it('fetches only the shard that a range lies in, or only its stripe if that is lost', async () => {
    const { decode, reads } = await encode({ k: 3, p: 2, width }, bytesOf(100 * 3 * width));
    const start = 50 * 3 * width + width + 5;
    await decode([], start, start + 10);
    expect(reads.splice(0)).toEqual([[1, 50 * width, 51 * width]]);
    await decode([1], start, start + 10);
    expect(reads).toEqual([0, 2, 3].map((slot) => [slot, 50 * width, 51 * width]));
  });
});

describe('a transfer between nodes', () => {
  const wire = Buffer.concat([...dataFrame(Buffer.from('one ')), ...dataFrame(Buffer.from('two')), END_FRAME]);

  it('arrives whole wherever it is split', async () => {
    for (let at = 0; at <= wire.length; at++) {
      expect(`${await collect(payloadsOf([wire.subarray(0, at), wire.subarray(at)]))}`).toBe('one two');
    }
  });

  it('is refused if it is cut anywhere, or any byte differs', async () => {
    for (let at = 0; at < wire.length; at++) {
      const garbled = Buffer.from(wire);
      garbled[at] ^= 1;
      await expect(collect(payloadsOf([wire.subarray(0, at)]))).rejects.toThrow(/cut or garbled/);
      await expect(collect(payloadsOf([garbled]))).rejects.toThrow(/cut or garbled/);
    }
  });
});
