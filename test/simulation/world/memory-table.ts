import { ConditionFailed } from '../../../shared/engines/table.ts';
import { byteRange, checkCommit, newRowVersion } from '../../../shared/engines/table-rules.ts';
import { ENGINE_LIMITS } from '../../../shared/limits.ts';

const holds = (when, stored) =>
  when === undefined || (when === 'absent' ? !stored : when === 'present' ? stored : stored?.version === when);

/** A `Table` in memory. Each call takes effect before it returns. `onCommit` sees the writes that were applied. */
export function memoryTable(onCommit = (_writes) => undefined) {
  const partitions = new Map();
  const stored = ({ pk, sk }) => partitions.get(pk)?.get(sk);
  const rowOf = (found) =>
    found && { pk: found.pk, sk: found.sk, value: JSON.parse(found.json), version: found.version };

  return {
    isEmpty: ({ pk }) => !partitions.has(pk),
    /** For a checker, which cannot wait. */
    peek: (key) => rowOf(stored(key))?.value,
    /** Every row whose partition key matches. */
    rows: (pattern) => [...partitions].flatMap(([pk, rows]) => (pattern.test(pk) ? [...rows.values()].map(rowOf) : [])),

    get: async (key) => rowOf(stored(key)),
    getMany: async (keys) => keys.map((key) => rowOf(stored(key))),
    async query({ pk }, query) {
      const range = partitions.has(pk) && byteRange(query);
      if (!range) return { rows: [] };
      const found = [...partitions.get(pk).values()]
        .filter(({ order }) => order.compare(range.low) >= 0 && order.compare(range.high) < 0)
        .sort((a, b) => a.order.compare(b.order) * (query.reverse ? -1 : 1));
      const rows = [];
      let bytes = 0;
      for (const each of found) {
        if (rows.length >= query.limit || bytes >= ENGINE_LIMITS.pageBytes) return { rows, cursor: rows.at(-1)?.sk };
        bytes += each.order.length + each.json.length;
        rows.push(rowOf(each));
      }
      return { rows };
    },
    async commit(writes) {
      const checked = checkCommit(writes);
      if (!checked.every(({ key, when }) => holds(when, stored(key)))) throw new ConditionFailed();
      const version = newRowVersion();
      for (const { op, key, json } of checked) {
        const { pk, sk } = key;
        const rows = partitions.get(pk) ?? new Map();
        if (op === 'put') partitions.set(pk, rows.set(sk, { pk, sk, order: Buffer.from(sk), json, version }));
        else if (op === 'remove' && rows.delete(sk) && rows.size === 0) partitions.delete(pk);
      }
      onCommit(writes);
    },
    close: async () => undefined,
  };
}
