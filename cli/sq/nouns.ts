import { ClauseError, type Word } from './tokens.ts';

export type Nouns = Partial<Record<string, Word>>;

const SPELLINGS: Record<string, string> = { versionid: 'version-id' };

/** Gives each noun its keyword. Positional ones take the keywords that are left, in order. */
export function nameNouns(verb: Word, words: Word[], keywords: readonly string[]): Nouns {
  const nouns: Nouns = {};
  const takes = keywords.length > 0 ? `It takes ${keywords.join(', ')}.` : 'It takes none.';
  for (const word of words) {
    if (!word.keyword) continue;
    const keyword = SPELLINGS[word.keyword] ?? word.keyword;
    if (!keywords.includes(keyword))
      throw new ClauseError(`${verb.text} has no noun named ${word.keyword}. ${takes}`, word.at);
    if (nouns[keyword]) throw new ClauseError(`${keyword} is given twice.`, word.at);
    nouns[keyword] = word;
  }
  const free = keywords.filter((keyword) => !nouns[keyword]);
  for (const word of words) {
    if (word.keyword) continue;
    const keyword = free.shift();
    if (!keyword) throw new ClauseError(`${verb.text} has too many nouns. ${takes}`, word.at);
    if (word.text !== '' || word.quoted) nouns[keyword] = word;
  }
  return nouns;
}

export function required(verb: Word, nouns: Nouns, keyword: string): Word {
  const word = nouns[keyword];
  if (!word) throw new ClauseError(`${verb.text} needs a ${keyword}.`, verb.at);
  return word;
}

export function wholeNumber({ text, at }: Word, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= max) return Number(text);
  throw new ClauseError(`Expected a whole number from 1 to ${max}.`, at);
}

/** Units are powers of 1,024, with or without the i. */
export function byteSize({ text, at }: Word, max: number): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)(?:([kmgt])i?)?b?$/i.exec(text) ?? [];
  const bytes = Math.round(Number(amount) * 1024 ** (unit ? 'kmgt'.indexOf(unit.toLowerCase()) + 1 : 0));
  if (bytes <= max) return bytes;
  throw new ClauseError(`Expected a size such as 100B or 4KB, up to ${max} bytes.`, at);
}

function distance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let row = 1; row <= a.length; row++) {
    const line = [row];
    for (let column = 1; column <= b.length; column++) {
      const swap = (above[column - 1] ?? 0) + (a[row - 1] === b[column - 1] ? 0 : 1);
      line.push(Math.min(swap, (above[column] ?? 0) + 1, (line[column - 1] ?? 0) + 1));
    }
    above = line;
  }
  return above[b.length] ?? 0;
}

/** Looks a word up in any letter case, or suggests the nearest entry. */
export function lookUp<T>(table: Record<string, T>, { text, at }: Word, what: string): T {
  const wanted = text.toLowerCase();
  if (Object.hasOwn(table, wanted)) return table[wanted] as T;
  const [nearest] = Object.keys(table).sort((a, b) => distance(wanted, a) - distance(wanted, b));
  throw new ClauseError(`There is no ${what} "${text}". Did you mean ${nearest}?`, at);
}
