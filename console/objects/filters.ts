import { pairsOf } from '../ui/form.tsx';

const ALIASES = new Map([
  ['size', 'content-length'],
  ['type', 'content-type'],
  ['modified', 'tmBorn'],
  ['name', 'name'],
  ['etag', 'etag'],
]);
const TERM = /([\w.-]+)\s*([<>]=?|=)\s*(?:"([^"]*)"|(\S+))|"([^"]*)"|(\S+)/g;

/** `color` is short for `x-color-meta`. A whole header name stands for itself. */
const headerFor = (name: string): string =>
  /^(x-.+-meta|content-|castor-|cache-control$|lifepoint$)/i.test(name) ? name : `x-${name}-meta`;

/** A search such as `color=red size>=1024 cat`, as the filters of a listing. Words alone are looked for in names. */
export function filtersOf(search: string): string[] {
  return [...search.matchAll(TERM)].map(([, field, operator, quoted, plain, phrase, word]) => {
    if (!field) return `name=${encodeURIComponent(`*${phrase ?? word}*`)}`;
    if (!operator?.endsWith('=')) throw new Error(`Compare with ${operator}= in place of ${operator}.`);
    return `${ALIASES.get(field.toLowerCase()) ?? headerFor(field)}${operator}${encodeURIComponent(quoted ?? plain ?? '')}`;
  });
}

/** Lines such as `color=red`, as headers to store. */
export function metadataOf(text: string): [string, string][] {
  return pairsOf(text, /[=:]/).map(([name, value]) => {
    if (!/^[\w.-]+$/.test(name)) throw new Error(`The name "${name}" may hold only ASCII letters, digits and _ . -`);
    return [headerFor(name), value];
  });
}
