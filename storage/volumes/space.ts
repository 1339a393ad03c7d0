import { statfs } from 'node:fs/promises';
import { SkepError } from '../../shared/errors.ts';
import { MIB } from '../../shared/limits.ts';

/** Deleting takes a little room too: in the store of small pieces, and in a catalog that shares the disk. */
const RESERVE_SHARE = 0.1;
const MAX_RESERVE_BYTES = 256 * MIB;

export interface DiskSpace {
  capacityBytes: number;
  freeBytes: number;
}

export async function diskSpace(path: string): Promise<DiskSpace> {
  const { bsize, blocks, bavail } = await statfs(path);
  return { capacityBytes: bsize * blocks, freeBytes: bsize * bavail };
}

export const volumeFull = (id: string, cause?: unknown): SkepError =>
  new SkepError('outOfSpace', `The volume ${id} is full. Delete objects, or add a volume.`, { cause });

/** Keeps writes out of a disk's reserve. It counts down between measurements, so that a write costs no system call. */
export class SpaceBudget {
  readonly #measure: () => Promise<DiskSpace>;
  #left = 0;

  constructor(measure: () => Promise<DiskSpace>) {
    this.#measure = measure;
  }

  /** What the disk has beside its reserve. */
  async refresh(): Promise<DiskSpace> {
    const { capacityBytes, freeBytes } = await this.#measure();
    this.#left = Math.max(0, freeBytes - Math.min(Math.floor(capacityBytes * RESERVE_SHARE), MAX_RESERVE_BYTES));
    return { capacityBytes, freeBytes: this.#left };
  }

  async claim(bytes: number): Promise<boolean> {
    if (bytes > this.#left) await this.refresh();
    if (bytes > this.#left) return false;
    this.#left -= bytes;
    return true;
  }
}
