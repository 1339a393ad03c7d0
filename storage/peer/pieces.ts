import { isPieceId } from '../../shared/catalog/blobs.ts';
import { MINUTE } from '../../shared/clock.ts';
import { asSkepError, SkepError } from '../../shared/errors.ts';
import { KIB } from '../../shared/limits.ts';
import { answer, answerStream, type Exchange, requestBody } from '../http/exchange.ts';
import type { StorageNode } from '../node.ts';
import type { Purpose } from '../volumes/piece-format.ts';
import type { Volume } from '../volumes/volume.ts';
import { dataFrame, END_FRAME, failureFrame, payloadsOf } from './frames.ts';

/** A read up to this size is answered in one write. */
const WHOLE_BYTES = 64 * KIB;

/** One of this node's volumes. Piece ids become file names, so they are checked even from a peer. */
export function localVolume(node: StorageNode, id: string, pieces: string[] = []): Volume {
  if (!pieces.every(isPieceId)) throw new SkepError('badRequest', 'That is not the id of a piece.');
  const volume = node.volumes.get(id);
  if (!volume) throw new SkepError('unavailable', `Node ${node.id} does not have the volume ${id}.`);
  return volume;
}

async function receive(exchange: Exchange, volume: Volume, id: string, purpose: Purpose): Promise<void> {
  const writer = volume.create(id, purpose);
  try {
    for await (const payload of payloadsOf(requestBody(exchange))) await writer.write(payload);
    await writer.finish();
  } catch (error) {
    await writer.abort();
    throw error;
  }
  answer(exchange, 201, {});
}

async function* framesOf(content: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    for await (const chunk of content) yield* dataFrame(chunk);
    yield END_FRAME;
  } catch (error) {
    yield* failureFrame(asSkepError(error));
  }
}

async function send(exchange: Exchange, volume: Volume, id: string): Promise<void> {
  const [start = 0, end = 0] = ['start', 'end'].map((name) => exchange.args.integer(name, 0, Number.MAX_SAFE_INTEGER));
  const frames = framesOf(volume.read(id, start, end));
  if (end - start > WHOLE_BYTES) return answerStream(exchange, 200, {}, frames);
  const whole: Buffer[] = [];
  for await (const frame of frames) whole.push(frame);
  answer(exchange, 200, {}, Buffer.concat(whole));
}

/** `PUT` and `GET` of `/pieces/<volume>/<piece>`. */
export async function servePiece(node: StorageNode, exchange: Exchange, purpose: string): Promise<void> {
  const [, , volumeId = '', id = ''] = exchange.path.split('/');
  const volume = localVolume(node, volumeId, [id]);
  // A slow client can leave one segment's connection idle for long. Probes tell that from a peer that is gone.
  exchange.request.socket.setTimeout(0).setKeepAlive(true, MINUTE);
  if (exchange.record.method === 'GET') return send(exchange, volume, id);
  return receive(exchange, volume, id, JSON.parse(Buffer.from(purpose, 'base64').toString()));
}
