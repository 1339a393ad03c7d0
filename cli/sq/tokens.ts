/** A verb or a noun, and where it starts in the clause. */
export interface Word {
  text: string;
  at: number;
  keyword?: string;
  quoted?: boolean;
}

/** A fault in the clause, at a position. */
export class ClauseError extends Error {
  readonly at: number;

  constructor(message: string, at: number) {
    super(message);
    this.at = at;
  }

  /** The message, the line, and a mark under the fault. */
  show(clause: string): string {
    const before = clause.slice(0, this.at).split('\n');
    const column = [...(before.at(-1) ?? '')].length + 1;
    const place = `${before.length > 1 ? `line ${before.length}, ` : ''}column ${column}`;
    return `${place}: ${this.message}\n  ${clause.split(/\r?\n/)[before.length - 1]}\n  ${'^'.padStart(column)}`;
  }
}

/** Splits a clause into its steps. Each is a verb, then its nouns. */
export function splitClause(clause: string): Word[][] {
  const steps: Word[][] = [];
  let at = 0;
  const take = (pattern: RegExp): string => {
    pattern.lastIndex = at;
    const text = pattern.exec(clause)?.[0] ?? '';
    at += text.length;
    return text;
  };
  const skipBlanks = (): string => take(/(?:\s|#.*)*/y);

  function word(): Word {
    const found: Word = { text: '', at };
    found.keyword =
      take(/[a-z][a-z-]*=/iy)
        .slice(0, -1)
        .toLowerCase() || undefined;
    for (;;) {
      found.text += take(/[^\s:=|#'"]*/y);
      const quote = clause[at];
      if (quote === '=') throw new ClauseError('A noun that holds = must be in quotes.', at);
      if (quote !== '"' && quote !== "'") return found;
      const end = clause.indexOf(quote, at + 1);
      if (end < 0) throw new ClauseError('This quote is never closed.', at);
      found.text += clause.slice(at + 1, end);
      found.quoted = true;
      at = end + 1;
    }
  }

  do {
    skipBlanks();
    const verb = word();
    if (verb.text === '' || verb.keyword) throw new ClauseError('A verb is missing here.', verb.at);
    const step = [verb];
    while (take(/:/y)) step.push(word());
    steps.push(step);
    skipBlanks();
  } while (take(/\|/y));
  if (at < clause.length)
    throw new ClauseError('Expected | between verbs. A noun that holds spaces must be in quotes.', at);
  return steps;
}
