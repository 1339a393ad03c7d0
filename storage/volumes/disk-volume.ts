import { access, mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, messageOf, SkepError } from '../../shared/errors.ts';
import { KIB } from '../../shared/limits.ts';
import type { PiecePage } from '../../shared/nodes/calls.ts';
import { syncFolder } from './files.ts';
import {
  BLOCKS_PER_IO,
  listPieceFiles,
  NewPieceFile,
  pieceFile,
  readFileHeader,
  readPieceFile,
  sliceOfBlock,
  totalBytes,
  uploadsFolder,
} from './piece-files.ts';
import { BLOCK_BYTES, blocksOffset, checksumBytes, decodeHeader, encodeHeader, type Purpose } from './piece-format.ts';
import { openSmallPieces } from './small-pieces.ts';
import { type DiskSpace, diskSpace, SpaceBudget, volumeFull } from './space.ts';
import { STAMP_FILE } from './stamp.ts';
import { type PieceWriter, type Volume, verifyByReading } from './volume.ts';

/** Pieces up to this size share a store, and so a sync. Larger ones are files. */
const SMALL_BYTES = 64 * KIB;
export const SMALL_FILE = 'small.mdb';
const PAGE_PIECES = 500;
/** The faults of one piece, as against those of the process (too many open files) or of the whole disk. */
const DAMAGE_CODES = new Set<unknown>(['ENOENT', 'EIO', 'EISDIR', 'ENOTDIR', 'EBADMSG', 'EUCLEAN']);

export interface DiskOptions {
  /** Opens a volume that a node may be using, and leaves that node's uploads alone. */
  guest?: boolean;
  /** For reading all of it in order. */
  readAhead?: boolean;
  measure?: () => Promise<DiskSpace>;
}

/** Opens a stamped folder as a volume. */
export async function openVolume(path: string, volumeId: string, options: DiskOptions = {}): Promise<Volume> {
  if (!options.guest) {
    // Nothing in there was ever acknowledged.
    await rm(uploadsFolder(path), { recursive: true, force: true });
    await mkdir(uploadsFolder(path));
    await mkdir(join(path, 'pieces'), { recursive: true });
  }
  const small = openSmallPieces(join(path, SMALL_FILE), `The volume ${volumeId}`, options);
  await syncFolder(path);
  const budget = new SpaceBudget(options.measure ?? (() => diskSpace(path)));

  function failure(cause: unknown, reading?: string): SkepError {
    if (cause instanceof SkepError) return cause;
    const code = codeOf(cause);
    if (code === 'ENOSPC' || code === 'EDQUOT') return volumeFull(volumeId, cause);
    // LMDB reports a broken page with a number.
    if (reading && (DAMAGE_CODES.has(code) || typeof code === 'number')) {
      const problem = code === 'ENOENT' ? 'is missing from' : 'cannot be read on';
      return new SkepError('damaged', `Piece ${reading} ${problem} the volume ${volumeId}.`, { cause });
    }
    return new SkepError('unavailable', `The volume ${volumeId} failed: ${code ?? messageOf(cause)}.`, { cause });
  }
  const fail = (cause: unknown): Promise<never> => Promise.reject(failure(cause));

  function create(id: string, purpose: Purpose): PieceWriter {
    let file: NewPieceFile | undefined;
    let ready: Buffer[] = [encodeHeader(id, purpose)];
    let block: Buffer[] = [];
    let size = 0;
    /** The write under way. The next blocks are gathered meanwhile. */
    let writing: Promise<void> | undefined;
    const endBlock = (): void => {
      ready = ready.concat(block, checksumBytes(id, Math.ceil(size / BLOCK_BYTES) - 1, block));
      block = [];
    };
    async function flush(): Promise<void> {
      const buffers = ready;
      ready = [];
      await writing;
      if (!(await budget.claim(totalBytes(buffers)))) throw volumeFull(volumeId);
      file ??= new NewPieceFile(path, id);
      writing = buffers.length > 0 ? file.append(buffers) : undefined;
      writing?.catch(() => undefined);
    }
    async function finish(): Promise<void> {
      if (block.length > 0) endBlock();
      if (size > SMALL_BYTES) {
        await flush();
        await writing;
        return file?.publish();
      }
      const stored = Buffer.concat(ready);
      if (!(await budget.claim(stored.length)) && small.reusableBytes() < stored.length) throw volumeFull(volumeId);
      await small.put(id, stored);
    }
    return {
      async write(chunk) {
        for (let at = 0; at < chunk.length; ) {
          const part = chunk.subarray(at, at + BLOCK_BYTES - (size % BLOCK_BYTES));
          block.push(part);
          at += part.length;
          size += part.length;
          if (size % BLOCK_BYTES === 0) endBlock();
          if (size % (BLOCK_BYTES * BLOCKS_PER_IO) === 0) await flush().catch(fail);
        }
      },
      finish: () => finish().catch(fail),
      async abort() {
        await writing?.catch(() => undefined);
        await file?.discard();
      },
    };
  }

  function readSmall(id: string, start: number, end: number): Buffer | undefined {
    const stored = end <= SMALL_BYTES ? small.get(id) : undefined;
    return stored && sliceOfBlock(id, 0, stored.subarray(blocksOffset(id, stored)), start, end);
  }

  async function* read(id: string, start: number, end: number): AsyncGenerator<Buffer> {
    try {
      const bytes = readSmall(id, start, end);
      if (bytes) yield bytes;
      else yield* readPieceFile(path, id, start, end);
    } catch (cause) {
      throw failure(cause, id);
    }
  }

  /** Small pieces come first. A cursor is the kind, then the last id. */
  async function list(cursor = 's'): Promise<PiecePage> {
    const [kind, after] = [cursor[0], cursor.slice(1)];
    const first = kind === 's' ? small.idsAfter(after, PAGE_PIECES) : [];
    if (first.length === PAGE_PIECES) return { ids: first, cursor: `s${first.at(-1)}` };
    const files = await listPieceFiles(path, kind === 's' ? '' : after, PAGE_PIECES - first.length);
    const ids = [...first, ...files];
    return { ids, cursor: ids.length === PAGE_PIECES ? `f${files.at(-1)}` : undefined };
  }

  const removeOne = async (id: string): Promise<unknown> =>
    small.has(id) ? small.remove(id) : rm(pieceFile(path, id), { force: true });
  const headerOf = async (id: string): Promise<Buffer> => small.get(id) ?? readFileHeader(path, id);

  return {
    id: volumeId,
    create,
    read,
    readAtOnce(id, start, end) {
      try {
        return readSmall(id, start, end);
      } catch {
        return undefined;
      }
    },
    purposeOf: (id) =>
      headerOf(id).then(
        (bytes) => decodeHeader(id, bytes),
        (cause) => Promise.reject(failure(cause, id)),
      ),
    verify: (pieces) => verifyByReading(read, pieces),
    remove: async (ids) => void (await Promise.all(ids.map(removeOne)).catch(fail)),
    list: (cursor) => list(cursor).catch(fail),
    async report() {
      // An open store goes on working after its folder was emptied, so only the names tell.
      await Promise.all([STAMP_FILE, SMALL_FILE].map((name) => access(join(path, name))));
      const { capacityBytes, freeBytes } = await budget.refresh();
      return { id: volumeId, path, capacityBytes, freeBytes: freeBytes + small.reusableBytes() };
    },
    close: () => small.close(),
  };
}
