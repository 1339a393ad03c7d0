import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { durably, openStore, peek } from '../../shared/engines/lmdb.ts';
import { SkepError } from '../../shared/errors.ts';

/** Pages that the store needs for its own bookkeeping while it commits. */
const SPARE_PAGES = 16;
const LMDB_MAGIC = Buffer.from(Uint32Array.of(0xbeefc0de).buffer);

interface Statistics {
  pageSize: number;
  lastPageNumber: number;
  treeBranchPageCount: number;
  treeLeafPageCount: number;
  overflowPages: number;
}

/** A volume's small pieces, in one LMDB file, where many writes share a sync. */
export interface SmallPieces {
  get(id: string): Buffer | undefined;
  has(id: string): boolean;
  put(id: string, stored: Buffer): Promise<unknown>;
  remove(id: string): Promise<unknown>;
  idsAfter(id: string, limit: number): string[];
  /** The file never shrinks: what was deleted is room inside it. */
  reusableBytes(): number;
  close(): Promise<void>;
}

/** LMDB ends the whole process on a file that is not one of its own, so that is ruled out first. */
function checkStoreFile(file: string): void {
  if (!statSync(file, { throwIfNoEntry: false })?.size) return;
  const [descriptor, start] = [openSync(file, 'r'), Buffer.alloc(64)];
  try {
    readSync(descriptor, start, 0, start.length, 0);
  } finally {
    closeSync(descriptor);
  }
  if (start.includes(LMDB_MAGIC)) return;
  throw new SkepError('damaged', `${file} is damaged. Delete it, and what it held is made again from other copies.`);
}

/** With `readAhead`, a piece that is not in memory brings in 128 KiB or more of its neighbours, while the thread waits. */
export function openSmallPieces(file: string, what: string, { readAhead = false } = {}): SmallPieces {
  checkStoreFile(file);
  const store = openStore(file, { noReadAhead: !readAhead });
  /** A piece never changes, so only a miss can be out of date: another worker may have just written it. */
  function find(id: string): Buffer | undefined {
    const key = Buffer.from(id);
    const found = peek(store, key);
    if (!found) store.resetReadTxn();
    return found ?? peek(store, key);
  }
  return {
    get(id) {
      const bytes = find(id);
      return bytes && Buffer.from(bytes);
    },
    has: (id) => find(id) !== undefined,
    put: (id, stored) => durably(store.put(Buffer.from(id), stored), what),
    remove: (id) => durably(store.remove(Buffer.from(id)), what),
    idsAfter: (id, limit) => [...store.getKeys({ start: Buffer.from(`${id}!`), limit })].map(String),
    reusableBytes() {
      const statistics = store.getStats() as Statistics;
      const used = statistics.treeBranchPageCount + statistics.treeLeafPageCount + statistics.overflowPages;
      return Math.max(0, statistics.lastPageNumber - used - SPARE_PAGES) * statistics.pageSize;
    },
    close: () => store.close(),
  };
}
