import { crc32 } from 'node:zlib';

/** The CRCs that S3 knows, as reflected polynomials. All start from ones, and are inverted at the end. */
const POLYNOMIALS = {
  CRC32: { bytes: 4, polynomial: 0xedb88320n },
  CRC32C: { bytes: 4, polynomial: 0x82f63b78n },
  CRC64NVME: { bytes: 8, polynomial: 0x9a6c9329ac4bc9b5n },
} as const;

export type CrcName = keyof typeof POLYNOMIALS;

export const isCrc = (name: string): name is CrcName => Object.hasOwn(POLYNOMIALS, name);

export interface Crc {
  update(chunk: Buffer): void;
  digest(): Buffer;
}

const tables = new Map<CrcName, Int32Array>();

/** Eight tables of 256 entries, for eight bytes a step. An entry is its low word, then its high word. */
function tableOf(name: CrcName): Int32Array {
  const known = tables.get(name);
  if (known) return known;
  const { polynomial } = POLYNOMIALS[name];
  const table = new Int32Array(8 * 256 * 2);
  for (let byte = 0; byte < 256; byte++) {
    let value = BigInt(byte);
    for (let slice = 0; slice < 8; slice++) {
      for (let bit = 0; bit < 8; bit++) value = (value >> 1n) ^ (value & 1n ? polynomial : 0n);
      table.set([Number(value & 0xffffffffn), Number(value >> 32n)], (slice * 256 + byte) * 2);
    }
  }
  tables.set(name, table);
  return table;
}

/** Advances a register of two words. A 32-bit CRC is the case where the high word stays zero. */
function advance(register: Int32Array, table: Int32Array, chunk: Buffer): void {
  const view = new DataView(chunk.buffer, chunk.byteOffset, chunk.length);
  let low = register[0] ?? 0;
  let high = register[1] ?? 0;
  let at = 0;
  for (; at + 8 <= chunk.length; at += 8) {
    const first = low ^ view.getInt32(at, true);
    const second = high ^ view.getInt32(at + 4, true);
    low = 0;
    high = 0;
    for (let byte = 0; byte < 4; byte++) {
      const early = ((7 - byte) << 9) | (((first >>> (byte << 3)) & 255) << 1);
      const late = ((3 - byte) << 9) | (((second >>> (byte << 3)) & 255) << 1);
      low ^= (table[early] as number) ^ (table[late] as number);
      high ^= (table[early + 1] as number) ^ (table[late + 1] as number);
    }
  }
  for (; at < chunk.length; at++) {
    const entry = ((low ^ view.getUint8(at)) & 255) << 1;
    low = ((low >>> 8) | (high << 24)) ^ (table[entry] as number);
    high = (high >>> 8) ^ (table[entry + 1] as number);
  }
  register[0] = low;
  register[1] = high;
}

function wordsToBytes(...words: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * words.length);
  for (const [index, word] of words.entries()) bytes.writeUInt32BE(word >>> 0, 4 * index);
  return bytes;
}

export function createCrc(name: CrcName): Crc {
  if (name === 'CRC32') {
    let value = 0;
    return {
      update(chunk) {
        // Given no bytes, zlib may answer with the initial value instead of the running one.
        if (chunk.length > 0) value = crc32(chunk, value);
      },
      digest: () => wordsToBytes(value),
    };
  }
  const wide = POLYNOMIALS[name].bytes === 8;
  const register = Int32Array.of(-1, wide ? -1 : 0);
  const table = tableOf(name);
  return {
    update: (chunk) => advance(register, table, chunk),
    digest: () =>
      wide ? wordsToBytes(...register.toReversed().map((word) => ~word)) : wordsToBytes(~(register[0] ?? 0)),
  };
}

/** The CRC of several runs of bytes end to end, from their own CRCs and lengths. */
export function combineCrcs(name: CrcName, parts: { crc: Buffer; size: number }[]): Buffer {
  const { bytes, polynomial } = POLYNOMIALS[name];
  const one = 1n << BigInt(8 * bytes - 1);
  const multiply = (a: bigint, b: bigint): bigint => {
    let product = 0n;
    for (let bit = one, shifted = b; bit > 0n; bit >>= 1n) {
      if (a & bit) product ^= shifted;
      shifted = (shifted >> 1n) ^ (shifted & 1n ? polynomial : 0n);
    }
    return product;
  };
  // Appending 2^n bytes multiplies a CRC by the nth of these.
  const shifts = [one >> 8n];
  for (let index = 0; index < 53; index++) shifts.push(multiply(shifts[index] ?? 0n, shifts[index] ?? 0n));
  const factors = new Map<number, bigint>();
  let total = 0n;
  for (const { crc, size } of parts) {
    const factor =
      factors.get(size) ??
      shifts.reduce((product, shift, n) => (Math.floor(size / 2 ** n) % 2 ? multiply(product, shift) : product), one);
    factors.set(size, factor);
    total = multiply(factor, total) ^ BigInt(`0x${crc.toString('hex')}`);
  }
  return Buffer.from(total.toString(16).padStart(2 * bytes, '0'), 'hex');
}
