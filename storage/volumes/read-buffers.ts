import { KIB, MIB } from '../../shared/limits.ts';

/** Room for the blocks of one read from a piece file, with their checksums. */
const BUFFER_BYTES = MIB + KIB;
const MAX_SPARE = 16;

const spare: Buffer[] = [];
const loans = new WeakMap<Uint8Array, { buffer: Buffer; slices: number }>();

/** Fresh memory costs a page fault for every 4 KiB, which is more than reading it from the page cache does. */
export const takeBuffer = (bytes: number): Buffer =>
  bytes < BUFFER_BYTES / 2 || bytes > BUFFER_BYTES
    ? Buffer.allocUnsafe(bytes)
    : (spare.pop() ?? Buffer.allocUnsafeSlow(BUFFER_BYTES));

/** Marks `slices` slices of a buffer. It is used again once all are given back, and is otherwise ordinary garbage. */
export function lend(buffer: Buffer, slices: number): (slice: Buffer) => Buffer {
  const loan = { buffer, slices };
  return (slice) => {
    if (buffer.length === BUFFER_BYTES) loans.set(slice, loan);
    return slice;
  };
}

/** Only the last user of a chunk may call this. It does nothing for a chunk that was not lent. */
export function giveBack(slice: Uint8Array): void {
  const loan = loans.get(slice);
  if (loan && loans.delete(slice) && --loan.slices === 0 && spare.length < MAX_SPARE) spare.push(loan.buffer);
}
