/** One stored file or record on a volume. Its id starts with its blob's, and is never used again. */
export interface Piece {
  id: string;
  volume: string;
  /** It failed a check and could not be replaced. Its other blocks may still be sound. */
  damaged?: true;
}

/** `k` data segments and `p` of parity. */
export interface Encoding {
  k: number;
  p: number;
}

/** Content is cut into stripes of `k` shards, each `width` bytes long. A segment holds one shard of every stripe. */
export interface Coding extends Encoding {
  width: number;
}

/** What a writer asked for in arguments. It outlives the request, so that a change of policy does not undo it. */
export interface Choice {
  encoding?: Encoding;
  erasureCoded?: boolean;
}

/** Where a blob's bytes are: whole copies, or with `coding`, its segments in order. */
export interface Layout {
  pieces: Piece[];
  coding?: Coding;
  /** While the blob has less protection than it should: how many pieces it is meant to have. */
  short?: number;
  choice?: Choice;
}

/** How a version or a join names a blob. */
export interface BlobRef {
  id: string;
  size: number;
  /** Bytes on volumes, with copies and parity. */
  stored: number;
  /** Where it was when last seen, which saves a read. The blob's row is the truth. */
  layout?: Layout;
  /** Where there is no layout to say so: some of it is erasure-coded. */
  coded?: true;
  /** The id that this content had where it was first written, if a feed brought it. */
  source?: string;
}

/** Immutable bytes: stored on volumes (`layout`), or other blobs end to end (`parts`). */
export interface Blob {
  size: number;
  /** How many versions, upload parts and joins name it. */
  refs: number;
  /** Nothing may name it again, and its pieces are about to go. */
  dead?: true;
  /** A join that is committed part by part as its body arrives, and that nothing has named yet. */
  uploading?: true;
  /** Rises with each new layout, and before a stray piece is removed. A repair that began earlier cannot commit. */
  revision?: number;
  layout?: Layout;
  parts?: BlobRef[];
}

/** The length of each shard of a stripe. The last stripe's are only as long as its content needs. */
export const shardBytes = ({ k, width }: Coding, size: number, stripe: number): number =>
  Math.min(width, Math.ceil((size - stripe * k * width) / k));

/** The length of each of a blob's pieces. */
export const pieceBytes = ({ coding }: Pick<Layout, 'coding'>, size: number): number =>
  coding ? Math.ceil(size / coding.k) : size;

export const storedBytes = (layout: Layout, size: number): number => layout.pieces.length * pieceBytes(layout, size);

/** How many pieces it takes to read a blob. */
export const neededPieces = ({ coding }: Pick<Layout, 'coding'>): number => coding?.k ?? 1;
