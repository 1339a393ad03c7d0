const BEYOND_ASCII = /[\u0080-\uffff]/;
const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** The number that a text spells, if it spells one. */
export function asNumber(text: string): number | undefined {
  const value = NUMBER.test(text) ? Number(text) : Number.NaN;
  return Number.isFinite(value) ? value + 0 : undefined;
}

/** Folds only letters that pair one to one, so that a folded letter has at most two spellings. */
function foldLetter(letter: string): string {
  const lower = letter.toLowerCase();
  return lower.length === letter.length && lower.toUpperCase() === letter ? lower : letter;
}

export const foldCase = (text: string): string =>
  BEYOND_ASCII.test(text) ? Array.from(text, foldLetter).join('') : text.toLowerCase();

/** Every letter that folds to this one. */
export function spellingsOf(folded: string): string[] {
  const upper = folded.toUpperCase();
  return upper !== folded && foldLetter(upper) === folded ? [upper, folded] : [folded];
}

export interface Pattern {
  /** What every match starts with. */
  start: string;
  /** Whether it has no wildcard, so that `start` is its only match. */
  exact: boolean;
  test(text: string): boolean;
}

const ANY_RUN = Symbol('*');
const ANY_ONE = Symbol('?');
type Token = string | symbol;
const WILDCARDS = new Map<string, Token>([
  ['*', ANY_RUN],
  ['?', ANY_ONE],
]);

/** Goes back only to the last `*`. A regular expression would take exponential time over many of them. */
function matchesTokens(tokens: Token[], letters: ArrayLike<string>): boolean {
  let next = 0;
  let afterRun = -1;
  let runEnd = 0;
  for (let at = 0; at < letters.length; ) {
    const token = tokens[next];
    if (token === ANY_RUN) [afterRun, runEnd] = [++next, at];
    else if (token === ANY_ONE || token === letters[at]) [next, at] = [next + 1, at + 1];
    else if (afterRun < 0) return false;
    else [next, at] = [afterRun, ++runEnd];
  }
  return tokens.slice(next).every((token) => token === ANY_RUN);
}

/** `*` is any run of characters and `?` any one. A backslash before one of `*?<>` makes it plain. */
export function compilePattern(source: string): Pattern {
  const tokens = (source.match(/\\[*?<>]|./gsu) ?? []).map(
    (text): Token => WILDCARDS.get(text) ?? (text.startsWith('\\') ? text.slice(-1) : text),
  );
  const firstWildcard = tokens.findIndex((token) => typeof token === 'symbol');
  const exact = firstWildcard < 0;
  const start = (exact ? tokens : tokens.slice(0, firstWildcard)).join('');
  const test = (text: string): boolean =>
    exact
      ? text === start
      : text.startsWith(start) && matchesTokens(tokens, BEYOND_ASCII.test(text) ? [...text] : text);
  return { start, exact, test };
}
