import { formatBytes } from '../../shared/format-bytes.ts';
import type { Row } from './api.ts';

/** Names come from users, and must not move the cursor or start a line. */
export const plain = (text: string): string =>
  text.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

function cell(field: string, value: unknown): string {
  if (value === undefined || value === null || value === '') return '-';
  if (typeof value === 'number' && /bytes|^(limit|use)$/i.test(field)) return formatBytes(value);
  if (Array.isArray(value)) return value.map((item) => cell(field, item)).join(', ') || '-';
  return plain(typeof value === 'object' ? JSON.stringify(value) : String(value));
}

function aligned(lines: string[][]): string {
  const widths = (lines[0] ?? []).map((_, column) =>
    lines.reduce((width, line) => Math.max(width, line[column]?.length ?? 0), 0),
  );
  return lines
    .map((line) =>
      line
        .map((text, column) => text.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export function table(rows: object[], columns: string[] = [...new Set(rows.flatMap(Object.keys))]): string {
  if (rows.length === 0) return 'None.';
  const titles = columns.map((column) => column.replace(/(?<=[a-z])(?=[A-Z])/g, ' ').toUpperCase());
  return aligned([titles, ...rows.map((row) => columns.map((column) => cell(column, (row as Row)[column])))]);
}

/** A list as a table, an outcome as its message, and any other object a field to a line. */
export function render(result: unknown, columns?: string[]): string {
  if (Array.isArray(result)) return table(result, columns);
  const row = result as Row;
  if (typeof row.message === 'string') return plain(row.message);
  return aligned((columns ?? Object.keys(row)).map((field) => [field, cell(field, row[field])]));
}
