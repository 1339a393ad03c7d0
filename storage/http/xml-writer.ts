/** An element's content: text, child elements by name, or a list that repeats the element. `undefined` omits it. */
export type XmlValue = string | number | boolean | undefined | Markup | XmlFields | XmlValue[];
export interface XmlFields {
  [name: string]: XmlValue;
}

/** Elements that are already written, for a sequence that field names cannot express. */
export class Markup {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
const SPECIAL = /[&<>"\p{Cc}\ufffe\uffff]/gu;
const PLAIN = /^[ !#-%'-;=?-~]*$/;

const escaped = (text: string): string =>
  PLAIN.test(text)
    ? text
    : text.replace(SPECIAL, (found) => ENTITIES[found] ?? `&#x${found.charCodeAt(0).toString(16)};`);

/** A field named `@name` is an attribute, and `#text` is text. A field that holds `Markup` adds no element of its own. */
export function element(name: string, value: XmlValue): string {
  if (value === undefined) return '';
  if (typeof value !== 'object') return `<${name}>${typeof value === 'string' ? escaped(value) : value}</${name}>`;
  if (value instanceof Markup) return value.text;
  let content = '';
  if (Array.isArray(value)) {
    for (const item of value) content += element(name, item);
    return content;
  }
  let attributes = '';
  for (const field in value) {
    if (field[0] === '@') attributes += ` ${field.slice(1)}="${escaped(String(value[field]))}"`;
    else content += field === '#text' ? escaped(String(value[field])) : element(field, value[field]);
  }
  return `<${name}${attributes}>${content}</${name}>`;
}

export const xmlDocument = (root: string, fields: XmlFields): string =>
  `<?xml version="1.0" encoding="UTF-8"?>\n${element(root, fields)}`;
