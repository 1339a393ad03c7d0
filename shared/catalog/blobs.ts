import type { Row, Table } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import { randomHex, rotatingShard, sortableTime, timeOf } from '../ids.ts';
import { removeBlobsJob } from '../jobs/reclaim.ts';
import type { Batch } from './batch.ts';
import type { Blob, BlobRef, Layout } from './blob-rows.ts';
import { placementKey, SHORT } from './keys/nodes.ts';
import { BLOB_SHARDS, blobKey } from './keys/objects.ts';

const nextShard = rotatingShard(BLOB_SHARDS);
const BLOB_ID_LENGTH = 32;
/** A join keeps the layouts of its parts only while they are short, so that its row stays small. */
const MAX_HINTED_PIECES = 4;

/** Time first, so that the rows of one commit are neighbours; then chance; then the shard. */
export const newBlobId = (now: number): string =>
  sortableTime(now) + randomHex(19) + nextShard().toString(16).padStart(2, '0');

/** The id of a piece that is written with its blob. */
export const firstPieceId = (blob: string, slot: number): string => (slot === 0 ? blob : `${blob}.${slot}`);
/** The id of a piece that is written after another attempt, or by a repair. */
export const laterPieceId = (blob: string, slot: number, now: number): string =>
  `${blob}.${slot}.${sortableTime(now)}${randomHex(8)}`;

export const isPieceId = (text: string): boolean => /^[0-9a-f]{32}(\.\d{1,2}(\.[0-9a-f]{19})?)?$/.test(text);
export const blobOfPiece = (piece: string): string => piece.slice(0, BLOB_ID_LENGTH);
export const timeOfPiece = (piece: string): number => timeOf(piece.split('.')[2] ?? piece);

/** Where the placement index lists a blob. A single piece has nothing to be rebuilt from, and so costs no row. */
export function listedUnder(layout: Layout | undefined): string[] {
  const volumes = layout && layout.pieces.length > 1 ? [...new Set(layout.pieces.map(({ volume }) => volume))] : [];
  return layout?.short ? [...volumes, SHORT] : volumes;
}

/**
 * Stages the row of a blob whose pieces are on disk. If it was taken for an orphan meanwhile, the commit fails. A
 * reference without a layout is to a join of sets, whose rows were committed as the body arrived.
 */
export function stageNewBlob(batch: Batch, { id, size, layout }: BlobRef): void {
  if (!layout) return;
  batch.put(blobKey(id), { size, refs: 0, layout }, 'absent');
  for (const volume of listedUnder(layout)) batch.put(placementKey(volume, id), size);
}

export const isCoded = ({ coded, layout }: BlobRef): boolean => Boolean(coded ?? layout?.coding);

/** A reference as a join lists it. */
export const asPart = (ref: BlobRef): BlobRef =>
  (ref.layout?.pieces.length ?? 0) > MAX_HINTED_PIECES
    ? { ...ref, layout: undefined, coded: isCoded(ref) || undefined }
    : ref;

/** Stages a blob made of others, end to end. Each part costs a row of the commit. */
export async function stageJoin(batch: Batch, parts: BlobRef[]): Promise<BlobRef> {
  const total = (of: 'size' | 'stored'): number => parts.reduce((sum, part) => sum + part[of], 0);
  const id = newBlobId(batch.services.clock.now());
  const ref = { id, size: total('size'), stored: total('stored'), coded: parts.some(isCoded) || undefined };
  for (const part of parts) await holdBlob(batch, part);
  batch.put(blobKey(ref.id), { size: ref.size, refs: 0, parts: parts.map(asPart) }, 'absent');
  return ref;
}

/**
 * Counts one more reference, in the commit that makes it. References are dropped the other way round: a change lists
 * them as `released`, and a handler counts down. So the count is never too low.
 */
export async function holdBlob(batch: Batch, { id }: BlobRef): Promise<void> {
  const key = blobKey(id);
  let blob: Blob | undefined = batch.staged(key);
  if (!blob) {
    const row = await batch.services.table.get(key);
    if (!row || row.value.dead) {
      throw new SkepError('conflict', 'The content was deleted while this request was using it. Try again.');
    }
    batch.check(key, row.version);
    blob = row.value;
  }
  const held = { ...blob, refs: blob.refs + 1 };
  if (held.uploading) held.uploading = undefined;
  batch.put(key, held);
}

/** Stages the death of a join whose upload ended without a commit, and with it that of its sets. */
export function stageAbandon(batch: Batch, row: Row<Blob>): Batch {
  batch.put(row, { ...row.value, uploading: undefined, dead: true }, row.version);
  return batch.schedule(removeBlobsJob, { ids: [row.sk], now: true });
}

/** A blob that has pieces, as its row has it. */
export interface Leaf {
  id: string;
  size: number;
  /** Absent if the row is gone. */
  layout?: Layout;
  /** Whether more than one thing names it, or a join above it. */
  shared: boolean;
}

/** The blobs with pieces that make up some content, in order. */
export async function* leavesOf(table: Table, { id, size }: BlobRef, inShared = false): AsyncGenerator<Leaf> {
  const blob = (await table.get(blobKey(id)))?.value;
  const shared = inShared || (blob?.refs ?? 0) > 1;
  if (!blob?.parts) yield { id, size, layout: blob?.layout, shared };
  else for (const part of blob.parts) yield* leavesOf(table, part, shared);
}

export const samePieces = (a: Layout | undefined, b: Layout | undefined): boolean =>
  a?.pieces.length === b?.pieces.length && (a?.pieces ?? []).every(({ id }, slot) => id === b?.pieces[slot]?.id);
