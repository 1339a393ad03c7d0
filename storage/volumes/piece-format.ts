import { crc32 } from 'node:zlib';
import type { Coding } from '../../shared/catalog/blob-rows.ts';
import { SkepError } from '../../shared/errors.ts';
import { FORMATS, requireKnownFormat } from '../../shared/formats.ts';
import { KIB } from '../../shared/limits.ts';

// A piece is "SKEP", a format byte, the header's length (2 bytes), a JSON header, a CRC-32 of all that, and then blocks
// that each end in a CRC-32.
const MAGIC = 'SKEP';
const PREAMBLE_BYTES = 7;
/** Room for a longest name in which every byte needs an escape. */
export const MAX_HEADER_BYTES = 8 * KIB;
export const BLOCK_BYTES = 256 * KIB;
export const CHECKSUM_BYTES = 4;

/** What the bytes were written for, so that they can be salvaged without a catalog. */
export interface Purpose {
  container: string;
  name: string;
  /** Where the blob starts in the body that was written, if it is not the first set. */
  offset?: number;
  /** For a segment. Its number is in its id. */
  coding?: Coding;
  /** The length of the blob, where it was known in time. Without it a segment's padding looks like content. */
  size?: number;
}

export function encodeHeader(id: string, purpose: Purpose): Buffer {
  const bytes = Buffer.from(`${MAGIC}\0\0\0${JSON.stringify({ id, ...purpose })}\0\0\0\0`);
  const end = bytes.length - CHECKSUM_BYTES;
  bytes.writeUInt8(FORMATS.piece, MAGIC.length);
  bytes.writeUInt16BE(end - PREAMBLE_BYTES, MAGIC.length + 1);
  bytes.writeUInt32BE(crc32(bytes.subarray(0, end)), end);
  return bytes;
}

export const damaged = (id: string, where: string): SkepError =>
  new SkepError('damaged', `Piece ${id} is damaged ${where}.`);

/** Checks the header at the front of `bytes`, and says where the first block starts. */
export function blocksOffset(id: string, bytes: Buffer): number {
  const end = bytes.length < PREAMBLE_BYTES ? bytes.length : PREAMBLE_BYTES + bytes.readUInt16BE(MAGIC.length + 1);
  if (end + CHECKSUM_BYTES > bytes.length || bytes.readUInt32BE(end) !== crc32(bytes.subarray(0, end))) {
    throw damaged(id, 'in its header');
  }
  requireKnownFormat('piece', bytes.readUInt8(MAGIC.length), `Piece ${id}`);
  return end + CHECKSUM_BYTES;
}

export function decodeHeader(id: string, bytes: Buffer): Purpose {
  const { id: _, ...purpose } = JSON.parse(
    bytes.toString('utf8', PREAMBLE_BYTES, blocksOffset(id, bytes) - CHECKSUM_BYTES),
  );
  return purpose;
}

/** Seeded with the piece and the position, so that a sound block in the wrong place fails too. */
function checksum(id: string, index: number, parts: readonly Uint8Array[]): number {
  return parts.reduce((value, part) => crc32(part, value), crc32(`${id}/${index}`));
}

export function checksumBytes(id: string, index: number, parts: readonly Uint8Array[]): Buffer {
  const bytes = Buffer.allocUnsafe(CHECKSUM_BYTES);
  bytes.writeUInt32BE(checksum(id, index, parts));
  return bytes;
}

/** The content of a stored block, if its checksum holds. */
export function verifyBlock(id: string, index: number, stored: Buffer): Buffer {
  const length = stored.length - CHECKSUM_BYTES;
  const content = stored.subarray(0, Math.max(length, 0));
  if (length <= 0 || stored.readUInt32BE(length) !== checksum(id, index, [content]))
    throw damaged(id, `in block ${index}`);
  return content;
}
