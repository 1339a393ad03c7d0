import { setImmediate } from 'node:timers/promises';
import type { Partition, Range, Row, Table } from '../engines/table.ts';

/** Every row of a range, a page at a time. Other requests get a turn between pages. */
export async function* scan<T>(
  table: Table,
  partition: Partition<T>,
  range: Range = {},
  pageRows = 500,
): AsyncGenerator<Row<T>> {
  let cursor: string | undefined;
  for (;;) {
    const page = await table.query(partition, Object.assign({}, range, { limit: pageRows, cursor }));
    yield* page.rows;
    cursor = page.cursor;
    if (cursor === undefined) return;
    await setImmediate();
  }
}

/** The first rows of a range. Fewer than `limit` means that there are no more. */
export async function firstRows<T>(
  table: Table,
  partition: Partition<T>,
  limit: number,
  range: Range = {},
): Promise<Row<T>[]> {
  let rows: Row<T>[] = [];
  let cursor: string | undefined;
  while (rows.length < limit) {
    const page = await table.query(partition, Object.assign({}, range, { limit: limit - rows.length, cursor }));
    rows = rows.concat(page.rows);
    cursor = page.cursor;
    if (cursor === undefined) break;
  }
  return rows;
}
