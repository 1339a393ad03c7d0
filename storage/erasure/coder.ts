import { inBatches } from '../../shared/batches.ts';
import { KIB } from '../../shared/limits.ts';
import { type Matrix, multiply, recoveryMatrix } from './field.ts';
import { KERNEL_BASE64 } from './kernel-binary.ts';

type Combine = (tables: number, input: number, inputs: number, output: number, stride: number, length: number) => void;
type Kernel = { memory: { buffer: ArrayBuffer } } & Record<`combine${number}`, Combine>;

/** Node's types leave this global to the browser's. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Kernel };
};

const ROWS_PER_PASS = 4;
const TABLES_AT = 64;
const SHARDS_AT = 64 * KIB;
/** Shards pass through the kernel a slice at a time, so that it works in the processor's cache. */
const SLICE_BYTES = 16 * KIB;
/** Not a power of two, or the same offset of every slice would compete for one cache line. */
const STRIDE = SLICE_BYTES + 320;
const MAX_CODERS = 256;

let loaded: { kernel: Kernel; memory: Uint8Array } | undefined;

function load(): NonNullable<typeof loaded> {
  const kernel = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(KERNEL_BASE64, 'base64'))).exports;
  return { kernel, memory: new Uint8Array(kernel.memory.buffer) };
}

function productTables(rows: Matrix, inputs: number): Uint8Array {
  const products = (factor: number): number[] =>
    Array.from({ length: 32 }, (_, index) => multiply(factor, index < 16 ? index : (index - 16) << 4));
  const columns = Array.from({ length: inputs }, (_, column) => rows.flatMap((row) => products(row[column] ?? 0)));
  return Uint8Array.from(columns.flat());
}

/** Computes shards from others of the same length. `into` saves the allocation. */
export type Coder = (shards: readonly Uint8Array[], into?: Buffer[]) => Buffer[];

function createCoder(matrix: Matrix, inputs: number): Coder {
  const passes = inBatches(matrix, ROWS_PER_PASS).map((rows) => ({
    rows: rows.length,
    tables: productTables(rows, inputs),
  }));
  const outputsAt = SHARDS_AT + inputs * STRIDE;
  return (shards, into) => {
    loaded ??= load();
    const { kernel, memory } = loaded;
    const length = shards[0]?.length ?? 0;
    const outputs = into ?? matrix.map(() => Buffer.allocUnsafe(length));
    for (let start = 0; start < length; start += SLICE_BYTES) {
      const bytes = Math.min(SLICE_BYTES, length - start);
      for (const [nth, shard] of shards.entries()) {
        memory.set(shard.subarray(start, start + bytes), SHARDS_AT + nth * STRIDE);
      }
      for (const [pass, { rows, tables }] of passes.entries()) {
        memory.set(tables, TABLES_AT);
        (kernel[`combine${rows}`] as Combine)(TABLES_AT, SHARDS_AT, inputs, outputsAt, STRIDE, bytes);
        for (let row = 0; row < rows; row++) {
          const at = outputsAt + row * STRIDE;
          outputs[pass * ROWS_PER_PASS + row]?.set(memory.subarray(at, at + bytes), start);
        }
      }
    }
    return outputs;
  };
}

const coders = new Map<string, Coder>();

/** Makes the segments numbered `want` from the `k` numbered `have`. Encoding and rebuilding are both this. */
export function coderFor(have: readonly number[], want: readonly number[]): Coder {
  const key = `${have}>${want}`;
  let coder = coders.get(key);
  if (!coder) {
    if (coders.size >= MAX_CODERS) coders.clear();
    coder = createCoder(recoveryMatrix(have, want), have.length);
    coders.set(key, coder);
  }
  return coder;
}

/** The whole numbers from `start` up to `end`. */
export const numbers = (start: number, end: number): number[] =>
  Array.from({ length: end - start }, (_, index) => start + index);
