import { groupBy } from '../../shared/batches.ts';
import type { Coding, Piece } from '../../shared/catalog/blob-rows.ts';
import { asSkepError, SkepError } from '../../shared/errors.ts';
import { KIB } from '../../shared/limits.ts';
import type { Topology } from '../../shared/nodes/topology.ts';
import { encodeStripe } from '../erasure/stripes.ts';
import type { StorageNode } from '../node.ts';
import type { Purpose } from '../volumes/piece-format.ts';
import type { PieceWriter } from '../volumes/volume.ts';
import type { ChunkReader } from './chunk-reader.ts';

const COPY_STEP_BYTES = 256 * KIB;

export interface Pouring {
  node: StorageNode;
  topology: Topology;
  purpose: Purpose;
  coding?: Coding;
  /** The pieces to write, by slot. */
  targets: ReadonlyMap<number, Piece>;
  /** Gains the failure of each volume that fails. */
  failures: Map<string, SkepError>;
  /** Runs after a failure, with the number of pieces still being written. It throws if there is no point in going on. */
  onFailure?(left: number): void;
}

export interface Poured {
  size: number;
  /** The pieces that are on disk, by slot. */
  written: Map<number, Piece>;
}

/**
 * Streams up to `limit` bytes into pieces, as copies or as segments. A piece that fails drops out and the others go on.
 * First writes, repairs and conversions are all this.
 */
export async function pour(pouring: Pouring, content: ChunkReader, limit: number): Promise<Poured> {
  const { node, topology, purpose, coding, targets, failures } = pouring;
  const active = new Map<number, { piece: Piece; writer: PieceWriter }>();
  for (const [slot, piece] of targets) {
    const writer = node.storeOf(piece.volume, topology)?.create(piece.id, purpose);
    if (writer) active.set(slot, { piece, writer });
    else failures.set(piece.volume, new SkepError('unavailable', `The volume ${piece.volume} is not online.`));
  }
  async function each(step: (writer: PieceWriter, slot: number) => Promise<void>): Promise<void> {
    const steps = [...active].map(([slot, { piece, writer }]) =>
      step(writer, slot).catch((error: unknown) => {
        active.delete(slot);
        failures.set(piece.volume, asSkepError(error));
        return writer.abort().catch(() => undefined);
      }),
    );
    await Promise.all(steps);
  }

  let size = 0;
  try {
    for (let known = targets.size; size < limit && active.size > 0; known = active.size) {
      const wanted = Math.min(coding ? coding.k * coding.width : COPY_STEP_BYTES, limit - size);
      const chunks = coding ? [await content.read(wanted)] : await content.take(wanted);
      const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
      if (length === 0) break;
      size += length;
      const shards = coding && encodeStripe(coding, chunks[0] as Buffer);
      await each(async (writer, slot) => {
        for (const chunk of shards ? shards.slice(slot, slot + 1) : chunks) await writer.write(chunk);
      });
      if (active.size < known) pouring.onFailure?.(active.size);
    }
  } catch (error) {
    await each((writer) => writer.abort());
    throw error;
  }
  await each((writer) => writer.finish());
  return { size, written: new Map([...active].map(([slot, { piece }]) => [slot, piece])) };
}

/** Removes pieces that the catalog does not name. One that is out of reach is left to be collected as an orphan. */
export async function dropPieces(node: StorageNode, topology: Topology, pieces: Iterable<Piece>): Promise<void> {
  const removals = [...groupBy(pieces, ({ volume }) => volume)].map(([volume, group]) =>
    node.storeOf(volume, topology)?.remove(group.map(({ id }) => id)),
  );
  await Promise.allSettled(removals);
}
