import { addressMatcher, isAddressRange } from './addresses.ts';
import { compileWildcard, type Matcher } from './wildcard.ts';

/** What is true of a request, by condition key: in lower case and without `aws:` or `s3:`, as `keyOf` gives it. */
export type Facts = (key: string) => string | undefined;
export type Condition = (facts: Facts) => boolean;

export const EXISTING_TAG = 'existingobjecttag/';
const TAG_KEYS = [EXISTING_TAG, 'requestobjecttag/'];

/** The keys that stand for the S3 request header of the same name. */
export const HEADER_KEYS = [
  'x-amz-acl',
  'x-amz-content-sha256',
  'x-amz-copy-source',
  'x-amz-grant-full-control',
  'x-amz-grant-read',
  'x-amz-grant-read-acp',
  'x-amz-grant-write',
  'x-amz-grant-write-acp',
  'x-amz-metadata-directive',
  'x-amz-server-side-encryption',
  'x-amz-server-side-encryption-aws-kms-key-id',
  'x-amz-storage-class',
];

const KEYS = new Set([
  ...['referer', 'useragent', 'sourceip', 'currenttime', 'epochtime', 'securetransport'],
  ...['prefix', 'delimiter', 'max-keys', 'versionid'],
  ...['object-lock-mode', 'object-lock-retain-until-date', 'object-lock-legal-hold'],
  ...HEADER_KEYS,
]);

/** The plain form of a condition key, if it is known. A tag's own name keeps its case. */
export function keyOf(spelt: string): string | undefined {
  const bare = spelt.replace(/^(aws|s3):/i, '');
  const lower = bare.toLowerCase();
  const tag = TAG_KEYS.find((prefix) => lower.startsWith(prefix) && lower !== prefix);
  if (tag) return tag + bare.slice(tag.length);
  return KEYS.has(lower) ? lower : undefined;
}

interface Operator {
  /** The test of a fact against one value of the document. */
  test(value: string): Matcher;
  /** Holds when no value matches, and so when the fact is missing. */
  negated?: boolean;
  takes?: [what: string, accepts: (value: string) => boolean];
}

const toNumber = (text: string): number => (text.trim() === '' ? Number.NaN : Number(text));

function toTime(text: string): number {
  if (/^\d{5,}$/.test(text)) return Number(text) * 1000;
  if (!/^\d{4}(-\d\d){0,2}(T|$)/.test(text)) return Number.NaN;
  return Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text);
}

/** Every condition of one decision parses the same fact. */
function rememberingLast(parse: (text: string) => number): (text: string) => number {
  let [last, parsed] = ['', Number.NaN];
  return (text) => {
    if (text !== last) [last, parsed] = [text, parse(text)];
    return parsed;
  };
}

const ORDERS: Record<string, (fact: number, value: number) => boolean> = {
  Equals: (fact, value) => fact === value,
  NotEquals: (fact, value) => fact === value,
  LessThan: (fact, value) => fact < value,
  LessThanEquals: (fact, value) => fact <= value,
  GreaterThan: (fact, value) => fact > value,
  GreaterThanEquals: (fact, value) => fact >= value,
};

const ordered = (family: string, what: string, parse: (text: string) => number): [string, Operator][] =>
  Object.entries(ORDERS).map(([name, compare]) => [
    family + name,
    {
      test(value) {
        const bound = parse(value);
        return (fact) => compare(parse(fact), bound);
      },
      negated: name === 'NotEquals',
      takes: [what, (value) => Number.isFinite(parse(value))],
    },
  ]);

const equals: Operator = { test: (value) => (fact) => fact === value };
const equalsAnyCase: Operator = { test: (value) => (fact) => fact.toLowerCase() === value.toLowerCase() };
const like: Operator = { test: compileWildcard };
const bool: Operator = { ...equalsAnyCase, takes: ['true or false', (value) => /^(true|false)$/i.test(value)] };
const address: Operator = { test: (value) => addressMatcher([value]), takes: ['an address or range', isAddressRange] };
const not = (operator: Operator): Operator => ({ ...operator, negated: true });

const OPERATORS = new Map(
  [
    ...Object.entries({
      StringEquals: equals,
      StringNotEquals: not(equals),
      StringEqualsIgnoreCase: equalsAnyCase,
      StringNotEqualsIgnoreCase: not(equalsAnyCase),
      StringLike: like,
      StringNotLike: not(like),
      Bool: bool,
      Null: bool,
      IpAddress: address,
      NotIpAddress: not(address),
    }),
    ...ordered('Numeric', 'a number', toNumber),
    ...ordered('Date', 'an ISO 8601 time or POSIX seconds', rememberingLast(toTime)),
  ].map(([name, operator]) => [name.toLowerCase(), operator]),
);

const operatorOf = (name: string): Operator | undefined => OPERATORS.get(name.toLowerCase().replace(/ifexists$/, ''));

export function conditionProblem(name: string, key: string, values: string[]): string | undefined {
  const operator = operatorOf(name);
  if (!operator) return `unknown operator "${name}"`;
  if (!keyOf(key)) return `unknown condition key "${key}"`;
  const [what, accepts] = operator.takes ?? [];
  const wrong = accepts && values.find((value) => !accepts(value));
  return wrong === undefined ? undefined : `"${wrong}" is not ${what}`;
}

/** Takes only what `conditionProblem` has passed. */
export function compileCondition(name: string, spelt: string, values: string[]): Condition {
  const [operator, key] = [operatorOf(name), keyOf(spelt)];
  if (!operator || !key) throw new Error(`A stored policy has the unknown condition ${name} on ${spelt}.`);
  const tests = values.map(operator.test);
  const negated = operator.negated ?? false;
  if (/^null/i.test(name)) return (facts) => tests.some((test) => test(String(facts(key) === undefined)));
  const whenMissing = negated || /ifexists$/i.test(name);
  return (facts) => {
    const fact = facts(key);
    return fact === undefined ? whenMissing : tests.some((test) => test(fact)) !== negated;
  };
}
