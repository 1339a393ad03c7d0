import { durably, openStore } from '../../shared/engines/lmdb.ts';

/** Pages that the store needs for its own bookkeeping while it commits. */
const SPARE_PAGES = 16;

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

export function openSmallPieces(file: string, what: string): SmallPieces {
  const store = openStore(file);
  /** Each read starts a new snapshot, which has every acknowledged write. */
  const latest = (): typeof store => {
    store.resetReadTxn();
    return store;
  };
  return {
    get: (id) => latest().get(Buffer.from(id)),
    has: (id) => latest().doesExist(Buffer.from(id)),
    put: (id, stored) => durably(store.put(Buffer.from(id), stored), what),
    remove: (id) => durably(store.remove(Buffer.from(id)), what),
    idsAfter: (id, limit) => [...latest().getKeys({ start: Buffer.from(`${id}!`), limit })].map(String),
    reusableBytes() {
      const statistics = latest().getStats() as Statistics;
      const used = statistics.treeBranchPageCount + statistics.treeLeafPageCount + statistics.overflowPages;
      return Math.max(0, statistics.lastPageNumber - used - SPARE_PAGES) * statistics.pageSize;
    },
    close: () => store.close(),
  };
}
