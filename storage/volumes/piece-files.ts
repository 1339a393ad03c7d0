import { type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { isPieceId } from '../../shared/catalog/blobs.ts';
import { MIB } from '../../shared/limits.ts';
import { syncFolder } from './files.ts';
import { BLOCK_BYTES, blocksOffset, CHECKSUM_BYTES, damaged, MAX_HEADER_BYTES, verifyBlock } from './piece-format.ts';
import { lend, takeBuffer } from './read-buffers.ts';

const STORED_BLOCK_BYTES = BLOCK_BYTES + CHECKSUM_BYTES;
export const BLOCKS_PER_IO = 4;
const EARLY_SYNC_BYTES = 4 * MIB;
/** Each takes one of Node's four threads for files, and the commits of small writes need those too. */
const MAX_EARLY_SYNCS = 2;

let earlySyncs = 0;

/** Three of the id's random digits. */
const folderOf = (id: string): string => id.slice(11, 14);
export const pieceFile = (volumePath: string, id: string): string => join(volumePath, 'pieces', folderOf(id), id);
export const uploadsFolder = (volumePath: string): string => join(volumePath, 'tmp');

export const totalBytes = (buffers: readonly Buffer[]): number => buffers.reduce((sum, { length }) => sum + length, 0);

/** A large piece on its way to disk. It has its final name only once it is whole. */
export class NewPieceFile {
  readonly #temporary: string;
  readonly #final: string;
  #file: FileHandle | undefined;
  #unsyncedBytes = 0;
  /** It stays here if it fails: the kernel reports a lost write to one sync only. */
  #earlySync: Promise<void> | undefined;

  constructor(volumePath: string, id: string) {
    this.#temporary = join(uploadsFolder(volumePath), id);
    this.#final = pieceFile(volumePath, id);
  }

  async append(buffers: Buffer[]): Promise<void> {
    this.#file ??= await open(this.#temporary, 'wx');
    const { bytesWritten } = await this.#file.writev(buffers);
    // Writing the rest either works, or gives the reason why the write fell short.
    if (bytesWritten < totalBytes(buffers)) await this.#file.writeFile(Buffer.concat(buffers).subarray(bytesWritten));
    this.#unsyncedBytes += totalBytes(buffers);
    this.#syncEarly(this.#file);
  }

  /** Has the disk work while the rest arrives, so that little is left for the sync that the answer waits for. */
  #syncEarly(file: FileHandle): void {
    if (this.#earlySync || this.#unsyncedBytes < EARLY_SYNC_BYTES || earlySyncs >= MAX_EARLY_SYNCS) return;
    this.#unsyncedBytes = 0;
    earlySyncs++;
    this.#earlySync = file.datasync().finally(() => earlySyncs--);
    this.#earlySync.then(
      () => (this.#earlySync = undefined),
      () => undefined,
    );
  }

  async publish(): Promise<void> {
    await this.#earlySync;
    await this.#file?.datasync();
    await this.#file?.close();
    const folder = dirname(this.#final);
    await mkdir(folder, { recursive: true });
    await rename(this.#temporary, this.#final);
    // The folder above too, always: another write may have made this one a moment ago, and not synced it yet.
    await Promise.all([syncFolder(folder), syncFolder(dirname(folder))]);
  }

  async discard(): Promise<void> {
    if (!this.#file) return;
    await this.#file.close();
    await rm(this.#temporary, { force: true });
  }
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

export async function readFileHeader(volumePath: string, id: string): Promise<Buffer> {
  const file = await open(pieceFile(volumePath, id), 'r');
  return readAt(file, 0, MAX_HEADER_BYTES).finally(() => file.close());
}

/** The part of a stored block that lies from `start` up to `end` in its piece, if its checksum holds. */
export function sliceOfBlock(id: string, index: number, stored: Buffer, start: number, end: number): Buffer {
  const [content, at] = [verifyBlock(id, index, stored), index * BLOCK_BYTES];
  if (content.length < Math.min(BLOCK_BYTES, end - at)) throw damaged(id, 'at its end');
  return content.subarray(Math.max(0, start - at), end - at);
}

export async function* readPieceFile(
  volumePath: string,
  id: string,
  start: number,
  end: number,
): AsyncGenerator<Buffer> {
  const file = await open(pieceFile(volumePath, id), 'r');
  let ahead: Promise<Buffer[]> | undefined;
  try {
    const offset = blocksOffset(id, await readAt(file, 0, MAX_HEADER_BYTES));
    const endBlock = Math.ceil(end / BLOCK_BYTES);
    /** The buffer, then each stored block of the run that starts at `first`. */
    const readRun = async (first: number): Promise<Buffer[]> => {
      const count = Math.min(BLOCKS_PER_IO, endBlock - first);
      const buffer = takeBuffer(count * STORED_BLOCK_BYTES);
      const { bytesRead } = await file.read(buffer, 0, count * STORED_BLOCK_BYTES, offset + first * STORED_BLOCK_BYTES);
      const block = (nth: number): Buffer =>
        buffer.subarray(nth * STORED_BLOCK_BYTES, Math.min(bytesRead, (nth + 1) * STORED_BLOCK_BYTES));
      return [buffer, ...Array.from({ length: count }, (_, nth) => block(nth))];
    };
    for (let first = Math.floor(start / BLOCK_BYTES); first < endBlock; first += BLOCKS_PER_IO) {
      const [buffer, ...blocks] = await (ahead ?? readRun(first));
      // The disk works on the next run while this one is checked and sent.
      ahead = first + BLOCKS_PER_IO < endBlock ? readRun(first + BLOCKS_PER_IO) : undefined;
      ahead?.catch(() => undefined);
      const loan = lend(buffer as Buffer, blocks.length);
      for (const [nth, stored] of blocks.entries()) yield loan(sliceOfBlock(id, first + nth, stored, start, end));
    }
  } finally {
    await ahead?.catch(() => undefined);
    await file.close();
  }
}

/** Piece files by folder and then by id, after the piece `after`. Files that Skep did not name are passed over. */
export async function listPieceFiles(volumePath: string, after: string, limit: number): Promise<string[]> {
  const root = join(volumePath, 'pieces');
  const ids: string[] = [];
  for (const folder of (await readdir(root)).sort()) {
    if (folder < folderOf(after) || !/^[0-9a-f]{3}$/.test(folder)) continue;
    for (const id of (await readdir(join(root, folder))).sort()) {
      if (!isPieceId(id) || folderOf(id) !== folder || (folder === folderOf(after) && id <= after)) continue;
      if (ids.push(id) === limit) return ids;
    }
  }
  return ids;
}
