import { type FileHandle, mkdir, open, rename, rm, statfs } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { durably, openStore } from '../../shared/engines/lmdb.ts';
import { codeOf, SkepError } from '../../shared/errors.ts';
import { KIB } from '../../shared/limits.ts';
import type { VolumeReport } from '../../shared/nodes/members.ts';
import { syncFolder } from './files.ts';
import {
  BLOCK_BYTES,
  blocksOffset,
  CHECKSUM_BYTES,
  checksumBytes,
  encodeHeader,
  PREAMBLE_BYTES,
  type Purpose,
  verifyBlock,
} from './piece-format.ts';

/** Pieces up to this size share a store, and so a sync. Larger ones are files. */
const SMALL_BYTES = 64 * KIB;
const STORED_BLOCK_BYTES = BLOCK_BYTES + CHECKSUM_BYTES;
const BLOCKS_PER_IO = 4;

export interface PieceWriter {
  /** Keeps the buffer until it is on disk, so the caller must not change it. */
  write(chunk: Buffer): Promise<void>;
  /** Resolves when the piece is durable. */
  finish(): Promise<void>;
  abort(): Promise<void>;
}

/** One disk's immutable pieces. */
export interface Volume {
  readonly id: string;
  create(id: string, purpose: Purpose): PieceWriter;
  /** Bytes `start` up to `end`, each block checked before any of it is given out. */
  read(id: string, start: number, end: number): AsyncIterable<Buffer>;
  remove(ids: string[]): Promise<void>;
  report(): Promise<VolumeReport>;
  close(): Promise<void>;
}

export async function openVolume(path: string, volumeId: string): Promise<Volume> {
  const uploads = join(path, 'tmp');
  // Nothing in there was ever acknowledged.
  await rm(uploads, { recursive: true, force: true });
  await mkdir(uploads);
  await mkdir(join(path, 'pieces'), { recursive: true });
  const small = openStore(join(path, 'small.mdb'));
  await syncFolder(path);
  const fileOf = (id: string): string => join(path, 'pieces', id.slice(11, 14), id);
  const named = (error: unknown): unknown =>
    codeOf(error) === 'ENOSPC' || codeOf(error) === 'EDQUOT'
      ? new SkepError('outOfSpace', `The volume ${volumeId} is full. Delete objects, or add a volume.`, {
          cause: error,
        })
      : error;

  function create(id: string, purpose: Purpose): PieceWriter {
    let file: FileHandle | undefined;
    let ready: Buffer[] = [encodeHeader(id, purpose)];
    let block: Buffer[] = [];
    let size = 0;
    const endBlock = (): void => {
      ready = ready.concat(block, checksumBytes(id, Math.ceil(size / BLOCK_BYTES) - 1, block));
      block = [];
    };
    async function flush(): Promise<FileHandle> {
      file ??= await open(join(uploads, id), 'wx');
      const bytes = Buffer.concat(ready);
      ready = [];
      for (let done = 0; done < bytes.length; ) done += (await file.write(bytes, done)).bytesWritten;
      return file;
    }
    async function finish(): Promise<void> {
      if (block.length > 0) endBlock();
      if (size <= SMALL_BYTES)
        return void (await durably(small.put(Buffer.from(id), Buffer.concat(ready)), `The volume ${volumeId}`));
      const written = await flush();
      await written.datasync();
      await written.close();
      const folder = dirname(fileOf(id));
      if (await mkdir(folder, { recursive: true })) await syncFolder(dirname(folder));
      await rename(join(uploads, id), fileOf(id));
      await syncFolder(folder);
    }
    return {
      async write(chunk) {
        for (let at = 0; at < chunk.length; ) {
          const part = chunk.subarray(at, at + BLOCK_BYTES - (size % BLOCK_BYTES));
          block.push(part);
          at += part.length;
          size += part.length;
          if (size % BLOCK_BYTES === 0) endBlock();
          if (size % (BLOCK_BYTES * BLOCKS_PER_IO) === 0) await flush().catch((error) => Promise.reject(named(error)));
        }
      },
      finish: () => finish().catch((error) => Promise.reject(named(error))),
      async abort() {
        await file?.close();
        await rm(join(uploads, id), { force: true });
      },
    };
  }

  async function* read(id: string, start: number, end: number): AsyncGenerator<Buffer> {
    small.resetReadTxn();
    const stored = small.get(Buffer.from(id));
    if (stored) {
      yield verifyBlock(id, 0, stored.subarray(blocksOffset(id, stored))).subarray(start, end);
      return;
    }
    const file = await open(fileOf(id), 'r').catch((cause: unknown) => {
      throw codeOf(cause) === 'ENOENT'
        ? new SkepError('damaged', `Piece ${id} is missing from the volume ${volumeId}.`)
        : cause;
    });
    try {
      const readAt = async (position: number, length: number): Promise<Buffer> => {
        const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
        return buffer.subarray(0, bytesRead);
      };
      const offset = blocksOffset(id, await readAt(0, PREAMBLE_BYTES));
      const endBlock = Math.ceil(end / BLOCK_BYTES);
      for (let index = Math.floor(start / BLOCK_BYTES); index < endBlock; ) {
        const count = Math.min(BLOCKS_PER_IO, endBlock - index);
        const run = await readAt(offset + index * STORED_BLOCK_BYTES, count * STORED_BLOCK_BYTES);
        for (let nth = 0; nth < count; nth++, index++) {
          const content = verifyBlock(
            id,
            index,
            run.subarray(nth * STORED_BLOCK_BYTES, (nth + 1) * STORED_BLOCK_BYTES),
          );
          yield content.subarray(Math.max(0, start - index * BLOCK_BYTES), end - index * BLOCK_BYTES);
        }
      }
    } finally {
      await file.close();
    }
  }

  return {
    id: volumeId,
    create,
    read,
    async remove(ids) {
      small.resetReadTxn();
      const removals = ids.map((id) =>
        small.doesExist(Buffer.from(id))
          ? durably(small.remove(Buffer.from(id)), `The volume ${volumeId}`)
          : rm(fileOf(id), { force: true }),
      );
      await Promise.all(removals);
    },
    async report() {
      const { bsize, blocks, bavail } = await statfs(path);
      return { id: volumeId, path, capacityBytes: bsize * blocks, freeBytes: bsize * bavail };
    },
    close: () => small.close(),
  };
}
