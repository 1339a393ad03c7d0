import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { messageOf, type SkepError } from '../../../shared/errors.ts';
import { decodeText } from '../../../shared/json.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import { quoted, s3Error } from '../errors.ts';

const NAMED_ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

export const malformed = (problem: string): SkepError => s3Error('MalformedXML', `The XML is not valid: ${problem}.`);

const parser = new XMLParser({
  preserveOrder: true,
  removeNSPrefix: true,
  ignoreDeclaration: true,
  ignorePiTags: true,
  // Keys keep their spaces, and stay text when they look like numbers.
  trimValues: false,
  parseTagValue: false,
  processEntities: false,
  cdataPropName: '#cdata',
  maxNestedTags: S3_LIMITS.xmlDepth,
});

function decodeEntities(text: string): string {
  return text.replace(/&([^;&]{0,10});?/g, (whole, name: string) => {
    const code = /^#(\d+|x[\da-f]+)$/i.test(name) ? Number(`0${name.slice(1)}`) : Number.NaN;
    const found = Object.hasOwn(NAMED_ENTITIES, name) ? NAMED_ENTITIES[name] : undefined;
    const character = code <= 0x10ffff ? String.fromCodePoint(code) : found;
    if (character?.isWellFormed() && whole.endsWith(';')) return character;
    throw malformed(`${quoted(whole)} is not a character`);
  });
}

type ParsedNode = Record<string, ParsedNode[] | string>;

/** An element of a request's body. Each reader refuses, by name, what does not have the shape that it asks for. */
export class XmlElement {
  readonly name: string;
  readonly children: XmlElement[] = [];
  readonly text: string = '';

  constructor(name: string, nodes: ParsedNode[]) {
    this.name = name;
    for (const node of nodes) {
      const [tag = '', content = ''] = Object.entries(node)[0] ?? [];
      if (typeof content === 'string') this.text += decodeEntities(content);
      else if (tag === '#cdata') this.text += content[0]?.['#text'] ?? '';
      else this.children.push(new XmlElement(tag, content));
    }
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
    const time = parseIsoTime(this.text.trim());
    if (time === undefined) throw malformed(`${this.name} must be an ISO 8601 time, not ${quoted(this.text)}`);
    return time;
  }
}

/** A time without a zone is UTC. */
export function parseIsoTime(text: string): number | undefined {
  const [, day, time = 'T00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:(T\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:?\d\d)?)?$/.exec(text) ?? [];
  const parsed = Date.parse(`${day}${time}${zone}`);
  // Date.parse takes 30 February for a day in March.
  const exists = !Number.isNaN(parsed) && new Date(`${day}`).toISOString().startsWith(`${day}`);
  return exists ? parsed : undefined;
}

/** Bounds the parser's work before it starts. */
function checkShape(text: string): void {
  let tags = 0;
  for (let at = text.indexOf('<'); at >= 0; at = text.indexOf('<', at + 1)) {
    if (++tags > S3_LIMITS.xmlTags) throw malformed(`it has over ${S3_LIMITS.xmlTags} tags`);
    const closer = text.startsWith('<![CDATA[', at) ? ']]>' : text.startsWith('<!--', at) ? '-->' : '>';
    if (closer === '>' && text[at + 1] === '!') throw malformed('document types and entities are not allowed');
    const end = text.indexOf(closer, at);
    if (end < 0) throw malformed('it ends too early');
    if (closer === '>' && end - at > S3_LIMITS.xmlTagLength)
      throw malformed(`a tag is over ${S3_LIMITS.xmlTagLength} characters long`);
    if (closer !== '>') at = end;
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

function parseNodes(bytes: Uint8Array): ParsedNode[] {
  const text = decodeXml(bytes).trim();
  if (text === '') throw malformed('the body is empty');
  checkShape(text);
  const verdict = XMLValidator.validate(text);
  if (verdict !== true)
    throw malformed(`line ${verdict.err.line}: ${verdict.err.msg.slice(0, 200).replace(/\.$/, '')}`);
  try {
    return parser.parse(text);
  } catch (error) {
    throw malformed(messageOf(error).slice(0, 200));
  }
}

/** Parses a body whose root element has one of these names. */
export function parseXml(bytes: Uint8Array, ...roots: string[]): XmlElement {
  const [root, second] = new XmlElement('The body', parseNodes(bytes)).children;
  if (!root || second || !roots.includes(root.name)) throw malformed(`it must be one ${roots[0]} element`);
  return root;
}
