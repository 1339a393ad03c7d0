import { createHash, type Hash } from 'node:crypto';
import { SkepError } from '../../shared/errors.ts';
import type { ScspRequest } from './request.ts';

/** The hex digits of each kind of seal. */
const HASH_DIGITS: Record<string, number> = { md5: 32, sha1: 40, sha256: 64, sha384: 96, sha512: 128 };

export const base64Of = (hex: string): string => Buffer.from(hex, 'hex').toString('base64');

/** The request's Content-MD5, in hex. */
export function declaredMd5({ record }: ScspRequest): string | undefined {
  const given = record.header('content-md5');
  if (given === undefined) return undefined;
  if (/^[A-Za-z0-9+/]{22}(==)?$/.test(given)) return Buffer.from(given, 'base64').toString('hex');
  throw new SkepError('badDigest', 'Content-MD5 must be the 16 bytes of an MD5 in base64, not in hex.');
}

export function checkMd5(declared: string | undefined, actual: string): void {
  if (declared === undefined || declared === actual) return;
  throw new SkepError('badDigest', `The content's MD5 is ${base64Of(actual)}, not ${base64Of(declared)}.`);
}

export const wantsMd5 = ({ args, record }: ScspRequest): boolean =>
  args.flag('gencontentmd5') || /content-md5/i.test(record.header('expect') ?? '');

/** A digest of content as it passes, and what it must come to, if that is known. */
export class Seal {
  readonly type: string;
  readonly expected: string | undefined;
  readonly #hash: Hash;
  #digest: string | undefined;

  constructor(type: string, expected?: string) {
    [this.type, this.expected, this.#hash] = [type, expected, createHash(type)];
  }

  async *watch(content: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of content) {
      this.#hash.update(chunk);
      yield chunk;
    }
  }

  /** Reads the content for its digest alone. */
  async consume(content: AsyncIterable<Buffer>): Promise<this> {
    for await (const chunk of content) this.#hash.update(chunk);
    return this;
  }

  get digest(): string {
    this.#digest ??= this.#hash.digest('hex');
    return this.#digest;
  }

  get query(): string {
    return `hashtype=${this.type}&hash=${this.digest}`;
  }

  check(): void {
    if (this.expected === undefined || this.expected === this.digest) return;
    throw new SkepError('badDigest', `The content's ${this.type} is ${this.digest}, not ${this.expected}.`);
  }
}

/** The seal that `hashtype` and `hash` describe, or that `newhashtype` asks for. */
export function sealFrom({ args }: ScspRequest, argument: 'hashtype' | 'newhashtype'): Seal | undefined {
  const type = args.get(argument)?.toLowerCase();
  const hash = argument === 'hashtype' ? args.get('hash')?.toLowerCase() : undefined;
  if (type === undefined) {
    if (hash === undefined) return undefined;
    throw new SkepError('missingArgument', 'The argument hash needs the argument hashtype.');
  }
  if (!Object.hasOwn(HASH_DIGITS, type)) {
    throw new SkepError('badArgument', `The argument ${argument} takes one of ${Object.keys(HASH_DIGITS).join(', ')}.`);
  }
  if (hash !== undefined && (hash.length !== HASH_DIGITS[type] || /[^0-9a-f]/.test(hash))) {
    throw new SkepError('badArgument', `A hash of type ${type} is ${HASH_DIGITS[type]} hex digits.`);
  }
  return new Seal(type, hash);
}

/** Passes content on, but holds its last byte back until every seal has been checked. */
export async function* verified(content: AsyncIterable<Buffer>, seals: Seal[]): AsyncGenerator<Buffer> {
  let last: Buffer | undefined;
  for await (const chunk of seals.reduce((inner, seal) => seal.watch(inner), content)) {
    if (chunk.length === 0) continue;
    if (last) yield last;
    last = Buffer.from(chunk.subarray(-1));
    yield chunk.subarray(0, -1);
  }
  for (const seal of seals) seal.check();
  if (last) yield last;
}
