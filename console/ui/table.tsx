import type { ComponentChildren, VNode } from 'preact';
import type { Paged } from './load.ts';
import { Await } from './parts.tsx';

export interface Column<Row> {
  title: string;
  cell(row: Row): ComponentChildren;
  /** `number` lines up on the right. `actions` does too, and shows no title. */
  kind?: 'number' | 'actions';
}

interface TableProps<Row> {
  columns: Column<Row>[];
  keyOf(row: Row): string;
  empty?: VNode;
}

/** On a narrow screen each row becomes a block, and each cell shows its column's title. */
export function Table<Row>({ rows, columns, keyOf, empty }: TableProps<Row> & { rows: Row[] }): VNode {
  if (rows.length === 0 && empty) return empty;
  return (
    <table>
      <thead>
        <tr>
          {columns.map(({ title, kind }) => (
            <th key={title} scope="col" class={kind}>
              <span class={kind === 'actions' ? 'unseen' : undefined}>{title}</span>
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={keyOf(row)}>
            {columns.map(({ title, kind, cell }) => (
              <td key={title} class={kind} data-title={title}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function PagedTable<Row>({ pages, empty, ...table }: TableProps<Row> & { pages: Paged<Row> }): VNode {
  const { back, forward, number } = pages;
  return (
    <>
      <Await of={pages}>{(rows) => <Table {...table} rows={rows} empty={back ? undefined : empty} />}</Await>
      {(back || forward) && (
        <nav class="pager" aria-label="Pages">
          <span class="muted">Page {number}</span>
          <button type="button" disabled={!back} onClick={back}>
            Previous
          </button>
          <button type="button" disabled={!forward} onClick={forward}>
            Next
          </button>
        </nav>
      )}
    </>
  );
}
