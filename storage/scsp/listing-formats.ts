import { inBatches } from '../../shared/batches.ts';
import { FIELDS, type Hit, headerFields, type Item, isVersion, showValue } from '../../shared/search/fields.ts';
import { element } from '../http/xml-writer.ts';
import type { Listing } from './listing-query.ts';

type Row = Record<string, string | number | boolean>;

const ROWS_PER_CHUNK = 2000;
const DEFAULT_FIELDS = [FIELDS.name, FIELDS.size, FIELDS.time, FIELDS.etag, FIELDS.contentType];
/** Without its flag a delete marker would look like an empty object. */
const MARKER_FIELDS = [...DEFAULT_FIELDS, FIELDS.deleteMarker];

function toRow(hit: Hit, fields: Listing['fields']): Row {
  const { item } = hit;
  if (!item) return { subdir: hit.name };
  const usual = isVersion(item) && item.marker ? MARKER_FIELDS : DEFAULT_FIELDS;
  const row: Row = {};
  for (const field of fields === 'all' ? [...Object.values(FIELDS), ...headerFields(item)] : (fields ?? usual)) {
    const value = field.read(hit as Item);
    if (value !== undefined) row[field.label] = showValue(field, value);
  }
  return row;
}

function xmlRow(row: Row): string {
  if ('subdir' in row) return element('subdir', { '@name': row.subdir, name: row.subdir });
  // A header's name may hold characters that an element's may not.
  const children = Object.entries(row).map(([label, value]) => element(label.replace(/[^\w.]/g, '_'), value));
  return `<object>${children.join('')}</object>`;
}

interface Format {
  contentType: string;
  /** What comes before and after the rows. */
  frame(container: string): [string, string];
  rows(rows: Row[], first: boolean): string;
}

const XML_END = '</container>';

export const LISTING_FORMATS: Record<Listing['format'], Format> = {
  json: {
    contentType: 'application/json',
    frame: () => ['[', ']'],
    rows: (rows, first) => (first ? '' : ',') + JSON.stringify(rows).slice(1, -1),
  },
  xml: {
    contentType: 'application/xml',
    frame: (container) => [
      `<?xml version="1.0" encoding="UTF-8"?>\n${element('container', { '@name': container }).slice(0, -XML_END.length)}`,
      XML_END,
    ],
    rows: (rows) => rows.map(xmlRow).join(''),
  },
};

/** Written in chunks, because the largest answer is longer than a string may be. */
export function listingBody({ format, fields }: Listing, container: string, hits: Hit[]): Buffer {
  const { frame, rows } = LISTING_FORMATS[format];
  const [start, end] = frame(container);
  const chunks = inBatches(hits, ROWS_PER_CHUNK).map((some, at) => {
    const shown = some.map((hit) => toRow(hit, fields));
    return Buffer.from(rows(shown, at === 0));
  });
  return Buffer.concat([Buffer.from(start), ...chunks, Buffer.from(end)]);
}
