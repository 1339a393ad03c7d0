import { isKind } from '../../shared/errors.ts';
import type { PiecePage, SizedPiece } from '../../shared/nodes/calls.ts';
import type { VolumeReport } from '../../shared/nodes/members.ts';
import type { Purpose } from './piece-format.ts';

export interface PieceWriter {
  /** Keeps the buffer until it is on disk, so the caller must not change it. */
  write(chunk: Buffer): Promise<void>;
  /** Resolves when the piece is durable. */
  finish(): Promise<void>;
  /** Drops a piece that was not finished. */
  abort(): Promise<void>;
}

/**
 * One disk's immutable pieces, on this node or through another. A piece that is missing or unsound gives `damaged`, a
 * full disk `outOfSpace`, and a disk or node that is out of reach `unavailable`.
 */
export interface PieceStore {
  readonly id: string;
  create(id: string, purpose: Purpose): PieceWriter;
  /** Bytes `start` up to `end`, each block checked before any of it is given out. */
  read(id: string, start: number, end: number): AsyncIterable<Buffer>;
  purposeOf(id: string): Promise<Purpose>;
  /** Reads pieces through, and returns the ids of those that are missing or unsound. */
  verify(pieces: SizedPiece[]): Promise<string[]>;
  /** Pieces that are not there are no error. */
  remove(ids: string[]): Promise<void>;
  list(cursor?: string): Promise<PiecePage>;
}

/** A disk of this node. */
export interface Volume extends PieceStore {
  /** `read` without the waiting, for a small piece that is sound. For any other it gives nothing. */
  readAtOnce?(id: string, start: number, end: number): Buffer | undefined;
  /** Throws once the disk has gone. */
  report(): Promise<VolumeReport>;
  close(): Promise<void>;
}

/** `verify`, for a store that has its bytes at hand. */
export async function verifyByReading(read: PieceStore['read'], pieces: SizedPiece[]): Promise<string[]> {
  const unsound: string[] = [];
  for (const { id, size } of pieces) {
    try {
      for await (const _ of read(id, 0, size));
    } catch (error) {
      if (!isKind(error, 'damaged')) throw error;
      unsound.push(id);
    }
  }
  return unsound;
}
