import type { SkepError } from '../../../shared/errors.ts';
import { quoted } from '../../../shared/errors.ts';
import { parseS3Time } from '../../../shared/iso-time.ts';
import { decodeText } from '../../../shared/json.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import { s3Error } from '../errors.ts';

export const malformed = (problem: string): SkepError => s3Error('MalformedXML', `The XML is not valid: ${problem}.`);

/** An element of a request's body. Each reader refuses, by name, what does not have the shape that it asks for. */
export class XmlElement {
  /** Without its namespace prefix. */
  readonly name: string;
  readonly children: XmlElement[] = [];
  text = '';

  constructor(name: string) {
    this.name = name;
  }

  /** Refuses any other child, so that nothing is accepted and then ignored. */
  only(...names: string[]): this {
    const stranger = this.children.find(({ name }) => !names.includes(name));
    if (stranger) throw malformed(`${this.name} cannot hold ${quoted(stranger.name)}`);
    return this;
  }

  all(name: string): XmlElement[] {
    return this.children.filter((child) => child.name === name);
  }

  child(name: string): XmlElement | undefined {
    const [first, second] = this.all(name);
    if (second) throw malformed(`${this.name} has more than one ${name}`);
    return first;
  }

  required(name: string): XmlElement {
    const found = this.child(name);
    if (!found) throw malformed(`${this.name} has no ${name}`);
    return found;
  }

  oneOf<const T extends string>(choices: readonly T[]): T {
    const found = choices.find((choice) => choice === this.text.trim());
    if (!found) throw malformed(`${this.name} must be ${choices.join(' or ')}, not ${quoted(this.text)}`);
    return found;
  }

  integer(): number {
    if (/^\s*-?\d{1,15}\s*$/.test(this.text)) return Number(this.text);
    throw malformed(`${this.name} must be a whole number, not ${quoted(this.text)}`);
  }

  flag(): boolean {
    const text = this.text.trim().toLowerCase();
    if (text === 'true' || text === 'false') return text === 'true';
    throw malformed(`${this.name} must be true or false, not ${quoted(this.text)}`);
  }

  time(): number {
    const time = parseS3Time(this.text.trim());
    if (time === undefined) throw malformed(`${this.name} must be an ISO 8601 time, not ${quoted(this.text)}`);
    return time;
  }
}

/** UTF-8 and UTF-16 show themselves. Any other encoding must be declared. */
function decodeXml(bytes: Uint8Array): string {
  const start = Buffer.from(bytes.subarray(0, 100)).toString('latin1');
  const declared = /^<\?xml [^>]*encoding=["'](?!utf)([\w-]+)/i.exec(start)?.[1];
  try {
    return declared ? new TextDecoder(declared, { fatal: true }).decode(bytes) : decodeText(bytes, 'The body');
  } catch {
    throw malformed(declared ? `it cannot be read as ${declared}` : 'it is neither UTF-8 nor UTF-16 text');
  }
}

const [CR, LF] = [0x0d, 0x0a];

/** XML reads every line end as a line feed. `replace` is many times slower on a body that holds nothing else. */
function withLineFeeds(text: string): string {
  if (!text.includes('\r')) return text;
  const bytes = Buffer.from(text);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] ?? 0;
    if (byte === CR && bytes[at + 1] === LF) at++;
    bytes[length++] = byte === CR ? LF : byte;
  }
  return bytes.toString('utf8', 0, length);
}

const ENTITIES = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }));
const LONGEST_ENTITY = '&#x0010FFFF;'.length;

function characterOf(entity: string): string | undefined {
  if (entity[0] !== '#') return ENTITIES.get(entity);
  const code = /^#(?:\d+|x[\da-f]+)$/i.test(entity) ? Number(`0${entity.slice(1)}`) : Number.NaN;
  return code < 0xd800 || (code > 0xdfff && code <= 0x10ffff) ? String.fromCodePoint(code) : undefined;
}

function decodeEntities(text: string): string {
  let [decoded, from] = ['', 0];
  for (let at = text.indexOf('&'); at >= 0; at = text.indexOf('&', from)) {
    const end = text.indexOf(';', at);
    const character = end > 0 && end - at < LONGEST_ENTITY ? characterOf(text.slice(at + 1, end)) : undefined;
    if (character === undefined) throw malformed(`${quoted(text.slice(at, at + LONGEST_ENTITY))} is not a character`);
    decoded += text.slice(from, at) + character;
    from = end + 1;
  }
  return decoded + text.slice(from);
}

/** Not `\s`, which shares characters with a name and would let the expression backtrack. */
const SPACE = '[ \t\n]';
const NAME = String.raw`[A-Za-z_\u00c0-\uffff][\w.:\u00b7-\uffff-]*`;
/** S3 gives no attribute a meaning that the elements do not have too, so they are passed over. */
const ATTRIBUTES = `(?:${SPACE}+${NAME}${SPACE}*=${SPACE}*(?:"[^<"]*"|'[^<']*'))*`;
const TAG = new RegExp(`^<(?:/(${NAME})${SPACE}*|(${NAME})${ATTRIBUTES}${SPACE}*/?)>`);

/** Markup that holds no tags, whatever it looks like inside. */
const SECTIONS = [
  { start: '<![CDATA[', end: ']]>', isText: true },
  { start: '<!--', end: '-->', isText: false },
  { start: '<?', end: '?>', isText: false },
];

/** Adds what a section holds to its element, and returns where it ends. */
function readSection(text: string, at: number, element: XmlElement): number {
  const section = SECTIONS.find(({ start }) => text.startsWith(start, at));
  if (!section) throw malformed('document types and entities are not allowed');
  const from = at + section.start.length;
  const end = text.indexOf(section.end, from);
  if (end < 0) throw malformed('it ends too early');
  if (section.isText) element.text += text.slice(from, end);
  return end + section.end.length;
}

function readTag(text: string, at: number): RegExpExecArray {
  const window = text.slice(at, at + S3_LIMITS.xmlTagLength);
  const tag = TAG.exec(window);
  if (tag) return tag;
  if (window.includes('>')) throw malformed(`${quoted(window.slice(0, window.indexOf('>') + 1))} is not a tag`);
  if (window.length < S3_LIMITS.xmlTagLength) throw malformed('it ends too early');
  throw malformed(`a tag is over ${S3_LIMITS.xmlTagLength} characters long`);
}

/** One pass, since the longest body must not hold up other requests. Returns an element that stands for all of it. */
function readElements(text: string): XmlElement {
  const open: { tag: string; parent: XmlElement }[] = [];
  let element = new XmlElement('');
  let from = 0;
  for (let tags = 1, at = text.indexOf('<'); at >= 0; tags++, at = text.indexOf('<', from)) {
    if (tags > S3_LIMITS.xmlTags) throw malformed(`it has over ${S3_LIMITS.xmlTags} tags`);
    if (at > from) element.text += decodeEntities(text.slice(from, at));
    if (text[at + 1] === '!' || text[at + 1] === '?') {
      from = readSection(text, at, element);
      continue;
    }
    const [whole, closing = '', opening] = readTag(text, at);
    from = at + whole.length;
    if (opening === undefined) {
      const last = open.pop();
      if (last?.tag !== closing) throw malformed(`${quoted(whole)} does not close the element before it`);
      element = last.parent;
      continue;
    }
    if (open.length === S3_LIMITS.xmlDepth) throw malformed(`it is nested over ${S3_LIMITS.xmlDepth} deep`);
    const child = new XmlElement(opening.slice(opening.indexOf(':') + 1));
    element.children.push(child);
    if (whole.endsWith('/>')) continue;
    open.push({ tag: opening, parent: element });
    element = child;
  }
  if (open.length > 0) throw malformed('it ends too early');
  element.text += text.slice(from);
  return element;
}

/** Parses a body whose root element has one of these names. */
export function parseXml(bytes: Uint8Array, ...roots: string[]): XmlElement {
  const text = decodeXml(bytes).trim();
  if (text === '') throw malformed('the body is empty');
  const body = readElements(withLineFeeds(text));
  const [root, second] = body.children;
  if (!root || second || body.text.trim() !== '' || !roots.includes(root.name)) {
    throw malformed(`it must be one ${roots[0]} element`);
  }
  return root;
}
