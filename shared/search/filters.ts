import { compareKeys } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import { type Field, type Item, parseValue, type Value } from './fields.ts';
import { asNumber, compilePattern, foldCase, type Pattern } from './text.ts';

export type Operator = '=' | '<=' | '>=';

export interface Filter {
  field: Field;
  operator: Operator;
  /** Folded, if case is ignored. */
  operand: Value;
  ignoresCase: boolean;
  /** For `=` on text. */
  pattern?: Pattern;
  test(hit: Item): boolean;
}

const HOLDS: Record<Operator, (order: number) => boolean> = {
  '=': (order) => order === 0,
  '<=': (order) => order <= 0,
  '>=': (order) => order >= 0,
};

export function createFilter(field: Field, operator: Operator, text: string, ignoresCase: boolean): Filter {
  if (field.key === 'content-md5') {
    throw new SkepError('badArgument', 'Content-MD5 cannot be searched. Ask for it in fields.');
  }
  const spell = (value: string): string => (ignoresCase ? foldCase(value) : value);
  const parsed = parseValue(field, text);
  const operand = typeof parsed === 'string' ? spell(parsed) : parsed;
  const pattern = typeof operand === 'string' && operator === '=' ? compilePattern(operand) : undefined;
  const bound = field.type === 'header' ? asNumber(String(operand)) : undefined;

  function test(hit: Item): boolean {
    const value = field.read(hit);
    if (value === undefined) return false;
    if (typeof value === 'number') return HOLDS[operator](value - Number(operand));
    if (pattern) return pattern.test(spell(value));
    const number = bound === undefined ? undefined : asNumber(value);
    return HOLDS[operator](number === undefined ? compareKeys(spell(value), String(operand)) : number - Number(bound));
  }
  return { field, operator, operand, ignoresCase, pattern, test };
}

/** Filters joined by AND, or by OR. Without any, it always holds. */
export interface Clause {
  filters: Filter[];
  any: boolean;
}

export const holds = ({ filters, any }: Clause, hit: Item): boolean =>
  any && filters.length > 0 ? filters.some(({ test }) => test(hit)) : filters.every(({ test }) => test(hit));
