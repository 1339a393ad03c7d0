import { quoted, SkepError } from '../../../shared/errors.ts';
import { parseS3Time } from '../../../shared/iso-time.ts';
import { parseJson } from '../../../shared/json.ts';
import { invalidArgument, s3Error } from '../errors.ts';
import { mismatch, type Signature, sameSignature } from './signature.ts';
import { v2Sign } from './v2.ts';
import { parseCredential, V4_ALGORITHM, v4Signer } from './v4.ts';

type Fields = ReadonlyMap<string, string>;

/** The fields that a policy need not mention. */
const FREE_FIELDS = /^(awsaccesskeyid|signature|x-amz-signature|policy|x-ignore-.*|x-amz-checksum-.*)$/;
const SIGNING_FIELDS = ['policy', 'awsaccesskeyid', 'signature', 'x-amz-credential', 'x-amz-signature'];

/** The signature over a form's policy. Nothing for an anonymous form. */
export function formSignature(fields: Fields): Signature | undefined {
  if (!SIGNING_FIELDS.some((name) => fields.has(name))) return undefined;
  const field = (name: string): string => {
    const value = fields.get(name);
    if (!value) throw invalidArgument(`A signed form needs the field ${name}, before the file.`);
    return value;
  };
  const policy = field('policy');
  if (!/^[\w+/=\s-]+$/.test(policy) || /[^\t-~]/.test(policy)) throw invalid('it is not base64');
  const made = (version: 2 | 4, accessKeyId: string, given: string, sign: (secret: string) => string): Signature => ({
    version,
    accessKeyId,
    presigned: false,
    // The policy says when it ends.
    checkTime: () => undefined,
    verify(secret) {
      if (!sameSignature(sign(secret), given)) throw mismatch('form');
      return undefined;
    },
  });
  if (!fields.has('x-amz-credential')) {
    return made(2, field('awsaccesskeyid'), field('signature'), (secret) => v2Sign(secret, policy));
  }
  if (field('x-amz-algorithm') !== V4_ALGORITHM) throw invalidArgument(`x-amz-algorithm must be ${V4_ALGORITHM}.`);
  const { accessKeyId, scope } = parseCredential(
    field('x-amz-credential'),
    field('x-amz-date'),
    'MalformedPOSTRequest',
  );
  return made(4, accessKeyId, field('x-amz-signature'), (secret) => v4Signer(secret, scope)(policy));
}

export interface SizeRange {
  min: number;
  max: number;
}

interface FieldRule {
  operator: 'eq' | 'starts-with';
  field: string;
  value: string;
}

const invalid = (problem: string): SkepError =>
  s3Error('InvalidPolicyDocument', `The form's policy is not valid: ${problem}.`);
const refused = (problem: string): SkepError => new SkepError('forbidden', `The form's policy refuses it: ${problem}.`);

function parseCondition(condition: unknown): (FieldRule | SizeRange)[] {
  if (!Array.isArray(condition)) {
    const pairs = typeof condition === 'object' ? Object.entries(condition ?? {}) : [];
    if (pairs.length === 0) throw invalid('a condition is empty');
    return pairs.flatMap(([name, value]) => parseCondition(['eq', `$${name}`, value]));
  }
  const [operator, first, second] = condition.map((item) => (typeof item === 'object' ? undefined : String(item)));
  const name = operator?.toLowerCase();
  if (condition.length !== 3 || first === undefined || second === undefined)
    throw invalid('a condition needs three parts');
  if (name === 'content-length-range') {
    if (!/^\d+$/.test(first) || !/^\d+$/.test(second)) throw invalid('content-length-range takes two whole numbers');
    return [{ min: Number(first), max: Number(second) }];
  }
  if ((name !== 'eq' && name !== 'starts-with') || !first.startsWith('$')) {
    throw invalid('a condition is eq or starts-with and a $field, or content-length-range');
  }
  return [{ operator: name, field: first.slice(1).toLowerCase(), value: second }];
}

function holds({ operator, field, value }: FieldRule, given = ''): boolean {
  if (operator === 'eq') return given === value;
  // A browser takes the last of a list of types, so each must fit.
  return (field === 'content-type' ? given.split(/, */) : [given]).every((item) => item.startsWith(value));
}

function parsePolicy(encoded: string): { expiresAt: number; conditions: (FieldRule | SizeRange)[] } {
  let policy: unknown;
  try {
    policy = parseJson(Buffer.from(encoded, 'base64'), 'It');
  } catch {
    throw invalid('it is not JSON');
  }
  const { expiration, conditions } = (policy ?? {}) as Record<string, unknown>;
  const expiresAt = typeof expiration === 'string' ? parseS3Time(expiration) : undefined;
  if (expiresAt === undefined) throw invalid('it needs an expiration in ISO 8601');
  if (!Array.isArray(conditions)) throw invalid('it needs a list of conditions');
  return { expiresAt, conditions: conditions.flatMap(parseCondition) };
}

/** Holds a signed form's fields, `bucket` among them, against its policy. Returns the sizes that its file may have. */
export function checkFormPolicy(fields: Fields, now: number): SizeRange {
  const sizes = { min: 0, max: Number.POSITIVE_INFINITY };
  const encoded = fields.get('policy');
  if (encoded === undefined) return sizes;
  const { expiresAt, conditions } = parsePolicy(encoded);
  if (now >= expiresAt) throw refused('it has expired');
  const covered = new Set<string>();
  for (const condition of conditions) {
    if ('min' in condition) {
      sizes.min = Math.max(sizes.min, condition.min);
      sizes.max = Math.min(sizes.max, condition.max);
    } else if (holds(condition, fields.get(condition.field))) covered.add(condition.field);
    else
      throw refused(
        `${condition.field} must ${condition.operator === 'eq' ? 'be' : 'start with'} ${quoted(condition.value)}`,
      );
  }
  const extra = [...fields.keys()].find((name) => !covered.has(name) && !FREE_FIELDS.test(name));
  if (extra !== undefined) throw refused(`no condition covers ${quoted(extra)}`);
  return sizes;
}
