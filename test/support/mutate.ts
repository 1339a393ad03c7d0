// `below` is that of `seeded`.

export const pick = (below, items) => items[below(items.length)];

// biome-ignore format: grouped by what they are awkward for
const AWKWARD = [
  '', ' ', '\t', '\0', '\r\n', '\x7f', '\xff', 'é', '😀', '\ufeff', '\u2028', '\uffff', 'İ',
  '0', '-1', '1.5', '1e309', 'NaN', '0x10', '4294967296', '9007199254740993', '9'.repeat(400),
  '%', '%00', '%ff', '%ed%a0%80', '%0d%0a', '%2f', '/', '//', '..', '\\', '?', '#', '&', '=', '+', '@', '!',
  '*', '"', "'", ',', ';', ':', '-', '.', '[', ']', '{', '}', '(', '<', '>', '$&', '\\ud800', '\\u0000',
  '<a>', '</a>', '<a/>', '<![CDATA[', '<!--', '<?a?>', '&#0;', '&#xd800;', '&#x110000;', '&a;',
  'null', 'true', '__proto__', 'constructor', 'toString', '_system', 'all',
  '0000-00-00', '9999-12-31T23:59:60Z', '+275760-09-14T00:00:00Z', 'f'.repeat(32), 'x'.repeat(1100), '€'.repeat(900),
];
export const AWKWARD_JSON = [null, true, 0, -1, 1.5, 1e308, '', [], [[]], [null], {}, { toString: 1 }, '\ud800'];

/** One or two small changes to valid text, which reach far deeper into a parser than noise does. */
export function mutate(below, text) {
  const words = text.match(/\w+|\W/gsu) ?? [];
  for (let changes = 1 + below(2); changes > 0; changes--) {
    const at = below(words.length + 1);
    pick(below, [
      () => words.splice(at, 1, pick(below, AWKWARD)),
      () => words.splice(at, 1, pick(below, AWKWARD)),
      () => words.splice(at, 0, pick(below, AWKWARD)),
      () => words.splice(at, 1 + below(3)),
      () => words.splice(at, 0, ...words.slice(at, at + 1 + below(8))),
      () => words.splice(0, words.length, ...(below(2) ? words.slice(0, at) : [pick(below, AWKWARD)])),
    ])();
  }
  return words.join('');
}

/** Changes one key or value somewhere inside, and leaves the whole valid JSON. */
export function mutateJson(below, value) {
  if (typeof value === 'string' && below(3)) return mutate(below, value);
  const entries = value && typeof value === 'object' ? Object.entries(value) : [];
  if (entries.length === 0 || below(10) === 0) return pick(below, AWKWARD_JSON);
  const entry = pick(below, entries);
  if (below(6) === 0) entry[0] = mutate(below, entry[0]);
  else entry[1] = mutateJson(below, entry[1]);
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}

/** Changes the text of one element, and so mostly leaves the document well-formed. */
export function mutateXml(below, xml) {
  const { 0: found, 1: text, index } = pick(below, [...xml.matchAll(/>([^<]+)</g)]);
  return `${xml.slice(0, index)}>${mutate(below, text)}<${xml.slice(index + found.length)}`;
}
