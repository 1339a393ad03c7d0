/** One stored file or record on a volume. Its id starts with its blob's, and is never used again. */
export interface Piece {
  id: string;
  volume: string;
}

/** Where a blob's bytes are. Each piece is a whole copy. */
export interface Layout {
  pieces: Piece[];
}

/** How a version or a join names a blob. */
export interface BlobRef {
  id: string;
  size: number;
  /** Bytes on volumes, with copies and parity. */
  stored: number;
  /** Where it was at first, which saves a read. The blob's row is the truth. */
  layout?: Layout;
}

/** Immutable bytes: stored on volumes (`layout`), or other blobs end to end (`parts`). */
export interface Blob {
  size: number;
  /** How many versions, upload parts and joins name it. */
  refs: number;
  /** Nothing may name it again, and its pieces are about to go. */
  dead?: true;
  layout?: Layout;
  parts?: BlobRef[];
}
