import { getLastVersion, IF_EXISTS } from 'lmdb';
import { ENGINE_LIMITS } from '../limits.ts';
import { durably, openStore, peek } from './lmdb.ts';
import { ConditionFailed, type Key, type Page, type Partition, type Query, type Row, type Table } from './table.ts';
import { byteRange, type CheckedWrite, checkCommit, isStorable, newRowVersion, PAST_TEXT } from './table-rules.ts';

function encodeKey({ pk, sk }: Key): Buffer {
  const bytes = Buffer.from(`${pk}\0${sk}`);
  // A partition key may hold any text, so only a byte that text never holds can end it.
  bytes[Buffer.byteLength(pk)] = 0xff;
  return bytes;
}

export interface LmdbTable extends Table {
  /** Writes the table as of one moment to a new file, while others go on using it. The caller syncs the file. */
  copyTo(file: string): Promise<void>;
}

/** The embedded table: one LMDB file, which several processes may share. */
export function openLmdbTable(path: string): LmdbTable {
  const store = openStore(path, { useVersions: true });

  function read<T>(key: Key<T>): Row<T> | undefined {
    const bytes = isStorable(key) ? peek(store, encodeKey(key)) : undefined;
    return bytes && { pk: key.pk, sk: key.sk, value: JSON.parse(bytes.toString()), version: getLastVersion() };
  }

  function readPage<T>({ pk }: Partition<T>, query: Query): Page<T> {
    const range = byteRange(query);
    if (!range) return { rows: [] };
    const front = Buffer.concat([Buffer.from(pk), PAST_TEXT]);
    const [low, high] = [Buffer.concat([front, range.low]), Buffer.concat([front, range.high])];
    const bounds = query.reverse
      ? { start: high, end: low, reverse: true, exclusiveStart: true, inclusiveEnd: true }
      : { start: low, end: high };
    const rows: Row<T>[] = [];
    let bytes = 0;
    for (const { key, value, version } of store.getRange({ versions: true, ...bounds })) {
      if (rows.length >= query.limit || bytes >= ENGINE_LIMITS.pageBytes) return { rows, cursor: rows.at(-1)?.sk };
      bytes += key.length + value.length;
      rows.push({
        pk,
        sk: key.toString('utf8', front.length),
        value: JSON.parse(value.toString()),
        version: version ?? 0,
      });
    }
    return { rows };
  }

  /** Nests the writes inside every condition, so that the writer thread decides without calling back into this one. */
  function enqueue(writes: CheckedWrite[]): Promise<boolean[]> {
    const keyed = writes.map((write) => ({ write, key: encodeKey(write.key) }));
    const conditional = keyed.filter(({ write }) => write.when !== undefined);
    const outcomes: Promise<boolean>[] = [];
    const version = newRowVersion();
    const nest = (depth: number): void => {
      const next = conditional[depth];
      if (next) {
        const { when } = next.write;
        const inner = (): void => nest(depth + 1);
        if (when === 'absent') outcomes.push(store.ifNoExists(next.key, inner));
        else outcomes.push(store.ifVersion(next.key, typeof when === 'number' ? when : IF_EXISTS, inner));
        return;
      }
      for (const { write, key } of keyed) {
        if (write.op === 'put') store.put(key, Buffer.from(write.json), version);
        else if (write.op === 'remove') store.remove(key);
      }
    };
    if (conditional.length > 0) nest(0);
    else outcomes.push(store.batch(() => nest(0)));
    return Promise.all(outcomes);
  }

  let alone = false;
  /** The last snapshot may predate a commit that another process has acknowledged. lmdb renews it after its own. */
  const refresh = (): void => (alone ? undefined : store.resetReadTxn());

  return {
    assumeAlone() {
      alone = true;
    },
    async get(key) {
      refresh();
      return read(key);
    },
    async getMany(keys) {
      refresh();
      return keys.map(read);
    },
    async query(partition, query) {
      refresh();
      return readPage(partition, query);
    },
    async commit(writes) {
      if (writes.length === 0) return;
      const outcomes = await durably(enqueue(checkCommit(writes)), 'The catalog');
      if (outcomes.includes(false)) throw new ConditionFailed();
    },
    copyTo: (file) => store.backup(file, false),
    close: () => store.close(),
  };
}
