import { crc32 } from 'node:zlib';
import { SkepError } from '../../shared/errors.ts';
import { MIB } from '../../shared/limits.ts';
import { errorFromPeer, type PeerFailure } from '../../shared/nodes/http-transport.ts';
import { ChunkReader } from '../blobs/chunk-reader.ts';

// Bytes travel between nodes in frames: a kind (1 byte), a length (4), a CRC-32 (4), and the payload. So damage on the
// way is caught, a stream that was cut is never taken for a whole one, and a failure can be told after the first byte.
const HEAD_BYTES = 9;
const MAX_PAYLOAD_BYTES = 8 * MIB;
const KINDS = { data: 1, end: 2, failure: 3 } as const;

function head(kind: number, payload: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(HEAD_BYTES);
  bytes.writeUInt8(kind);
  bytes.writeUInt32BE(payload.length, 1);
  bytes.writeUInt32BE(crc32(payload, kind), 5);
  return bytes;
}

export const dataFrame = (payload: Buffer): Buffer[] => [head(KINDS.data, payload), payload];
export const END_FRAME = Buffer.concat([head(KINDS.end, Buffer.from('.')), Buffer.from('.')]);

export function failureFrame({ kind, message }: PeerFailure): Buffer[] {
  const payload = Buffer.from(JSON.stringify({ kind, message }));
  return [head(KINDS.failure, payload), payload];
}

/** The payloads of a stream of frames. None is given out before its checksum holds. */
export async function* payloadsOf(stream: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const reader = new ChunkReader(stream);
  const broken = (): SkepError => new SkepError('unavailable', 'A transfer between nodes was cut or garbled.');
  try {
    for (;;) {
      const bytes = await reader.read(HEAD_BYTES);
      if (bytes.length < HEAD_BYTES || bytes.readUInt32BE(1) > MAX_PAYLOAD_BYTES) throw broken();
      const [kind, payload] = [bytes.readUInt8(), await reader.read(bytes.readUInt32BE(1))];
      if (
        payload.length < bytes.readUInt32BE(1) ||
        payload.length === 0 ||
        crc32(payload, kind) !== bytes.readUInt32BE(5)
      )
        throw broken();
      if (kind === KINDS.failure) throw errorFromPeer(JSON.parse(payload.toString()));
      if (kind === KINDS.data) yield payload;
      else if (await reader.ended()) return;
      else throw broken();
    }
  } finally {
    await reader.close();
  }
}
