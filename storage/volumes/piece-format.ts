import { crc32 } from 'node:zlib';
import { SkepError } from '../../shared/errors.ts';
import { FORMATS, requireKnownFormat } from '../../shared/formats.ts';
import { KIB } from '../../shared/limits.ts';

// A piece is "SKEP", a format byte, the header's length (2 bytes), a JSON header, then blocks that each end in a CRC-32.
const MAGIC = 'SKEP';
export const PREAMBLE_BYTES = 7;
export const BLOCK_BYTES = 256 * KIB;
export const CHECKSUM_BYTES = 4;

/** What the bytes were written for, so that they can be salvaged without a catalog. */
export interface Purpose {
  container: string;
  name: string;
}

export function encodeHeader(id: string, purpose: Purpose): Buffer {
  const bytes = Buffer.from(`${MAGIC}\0\0\0${JSON.stringify({ id, ...purpose })}`);
  bytes.writeUInt8(FORMATS.piece, MAGIC.length);
  bytes.writeUInt16BE(bytes.length - PREAMBLE_BYTES, MAGIC.length + 1);
  return bytes;
}

const damaged = (id: string, where: string): SkepError => new SkepError('damaged', `Piece ${id} is damaged ${where}.`);

/** Where the first block starts. */
export function blocksOffset(id: string, preamble: Buffer): number {
  if (preamble.length < PREAMBLE_BYTES || preamble.toString('latin1', 0, MAGIC.length) !== MAGIC)
    throw damaged(id, 'at its start');
  requireKnownFormat('piece', preamble.readUInt8(MAGIC.length), `Piece ${id}`);
  return PREAMBLE_BYTES + preamble.readUInt16BE(MAGIC.length + 1);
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
