export type Matcher = (text: string) => boolean;

/** Finds a stretch of a pattern from a position on, and returns where it ends, or -1. */
type Step = (text: string, from: number) => number;
type Place = 'start' | 'middle' | 'end' | 'whole';

function literalStep(stretch: string, place: Place): Step {
  if (place === 'whole') return (text) => (text === stretch ? text.length : -1);
  if (place === 'start') return (text) => (text.startsWith(stretch) ? stretch.length : -1);
  if (place === 'end') {
    return (text, from) => (text.length - from >= stretch.length && text.endsWith(stretch) ? text.length : -1);
  }
  return (text, from) => {
    const at = text.indexOf(stretch, from);
    return at < 0 ? -1 : at + stretch.length;
  };
}

/** The expression has no quantifier, so it has nothing to backtrack into. */
function singlesStep(stretch: string, place: Place): Step {
  const source = stretch.replace(/[\\^$.+()[\]{}|/]/g, '\\$&').replaceAll('?', '.');
  const anchored = place === 'start' || place === 'whole';
  const expression = new RegExp(place === 'end' || place === 'whole' ? `${source}$` : source, anchored ? 'suy' : 'sug');
  return (text, from) => {
    expression.lastIndex = from;
    return expression.test(text) ? expression.lastIndex : -1;
  };
}

/**
 * `*` stands for any text and `?` for one character. The stretches between stars are found once each, from the left:
 * the earliest place is always as good as a later one, so no choice is ever taken back.
 */
export function compileWildcard(pattern: string): Matcher {
  const stretches = pattern.split('*');
  const last = stretches.length - 1;
  const steps = stretches.flatMap((stretch, index) => {
    if (stretch === '' && last > 0) return [];
    const place: Place = last === 0 ? 'whole' : index === 0 ? 'start' : index === last ? 'end' : 'middle';
    return [(stretch.includes('?') ? singlesStep : literalStep)(stretch, place)];
  });
  // Most patterns fail on the last letter of their fixed start, where `/b/team1/*` and `/b/team2/*` differ.
  const start = /^[^*?]*/.exec(pattern)?.[0].replace(/\/+$/, '') ?? '';
  const [telling, letter] = [start.length - 1, start.charCodeAt(start.length - 1)];
  return (text) => {
    if (telling >= 0 && (text.length <= telling || text.charCodeAt(telling) !== letter)) return false;
    let at = 0;
    for (const step of steps) {
      at = step(text, at);
      if (at < 0) return false;
    }
    return true;
  };
}

/** How many passes over a text matching it can take, at worst. */
export function searchCost(pattern: string): number {
  const stretches = pattern.split('*').slice(1);
  const passes = (stretch: string, index: number): number =>
    stretch.includes('?') ? stretch.length : Number(stretch !== '' && index < stretches.length - 1);
  return stretches.reduce((sum, stretch, index) => sum + passes(stretch, index), 0);
}

/** What a pattern can still ask of a text that starts with `start`: the whole matches if the rest matches one of these. */
export function patternsAfter(pattern: string, start: string): string[] {
  const letters = [...pattern.replace(/\*+/g, '*')];
  // The last star that was reached can take whatever an earlier place could, so only the places past it are kept.
  let star = letters[0] === '*' ? 0 : -1;
  let places = [star + 1];
  for (const letter of start) {
    places = places.filter((at) => letters[at] === letter || letters[at] === '?').map((at) => at + 1);
    const reached = places.find((at) => letters[at] === '*');
    if (reached !== undefined) [star, places] = [reached, []];
    if (star >= 0) places.push(star + 1);
  }
  const offsets = [0];
  for (const letter of letters) offsets.push((offsets.at(-1) ?? 0) + letter.length);
  const text = letters.join('');
  return (star < 0 ? places : [star, ...places]).map((at) => text.slice(offsets[at]));
}
