import { createHmac, hash } from 'node:crypto';
import { decodePercent } from '../../../shared/arguments.ts';
import { SECOND } from '../../../shared/clock.ts';
import { quoted } from '../../../shared/errors.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import type { Exchange } from '../../http/exchange.ts';
import { invalidRequest, type S3Code, s3Error } from '../errors.ts';
import { uriEncode, uriEncodePath } from '../wire/uri.ts';
import {
  checkRequestTime,
  denied,
  MAX_SKEW_MILLISECONDS,
  mismatch,
  type Signature,
  sameSignature,
  undated,
} from './signature.ts';

export const V4_ALGORITHM = 'AWS4-HMAC-SHA256';
const EMPTY_SHA256 = hash('sha256', '');
const MAX_CACHED_KEYS = 10_000;
const BLOCK_BYTES = 64;

/** Checks the signatures of a streamed body, each of which is chained to the one before. */
export interface ChunkVerifier {
  chunk(sha256: string, signature: string): void;
  trailer(sha256: string, signature: string): void;
}

/** HMAC-SHA256 in hex. */
type Signer = (text: string) => string;

const signers = new Map<string, Signer>();

/** HMAC as two one-shot hashes over ready-padded keys, which costs half as much as `createHmac`. `text` is ASCII. */
function signerFor(key: Buffer): Signer {
  const padded = (pad: number, room: number): Buffer =>
    Buffer.alloc(BLOCK_BYTES + room).map((_, at) => pad ^ (key[at] ?? 0)) as Buffer;
  const outer = padded(0x5c, 32);
  let inner = padded(0x36, 0);
  return (text) => {
    if (inner.length !== BLOCK_BYTES + text.length) inner = Buffer.concat([inner], BLOCK_BYTES + text.length);
    inner.write(text, BLOCK_BYTES, 'latin1');
    outer.write(hash('sha256', inner, 'binary'), BLOCK_BYTES, 'latin1');
    return hash('sha256', outer);
  };
}

/** `scope` is `day/region/s3/aws4_request`. Deriving its key takes four HMACs, so keys are kept. */
export function v4Signer(secret: string, scope: string): Signer {
  const id = `${scope}/${secret}`;
  let signer = signers.get(id);
  if (!signer) {
    const derive = (key: Buffer, step: string): Buffer => createHmac('sha256', key).update(step).digest();
    signer = signerFor(scope.split('/').reduce(derive, Buffer.from(`AWS4${secret}`)));
    if (signers.size >= MAX_CACHED_KEYS) signers.clear();
    signers.set(id, signer);
  }
  return signer;
}

export function parseCredential(text: string, stamp: string, code: S3Code): { accessKeyId: string; scope: string } {
  const found = /^([^/]+)\/(\d{8}\/[ -.0-~]{0,64}\/s3\/aws4_request)$/.exec(text);
  if (!found?.[1] || !found[2]) throw s3Error(code, 'The credential must be key/yyyymmdd/region/s3/aws4_request.');
  if (!found[2].startsWith(stamp.slice(0, 8))) throw s3Error(code, "The credential's day is not that of the request.");
  return { accessKeyId: found[1], scope: found[2] };
}

/** Reads `yyyymmddThhmmssZ`. */
function timeOfStamp(stamp: string): number {
  if (!/^\d{8}T\d{6}Z$/.test(stamp)) return Number.NaN;
  const two = (at: number): number => (stamp.charCodeAt(at) - 48) * 10 + stamp.charCodeAt(at + 1) - 48;
  return Date.UTC(two(0) * 100 + two(2), two(4) - 1, two(6), two(9), two(11), two(13));
}

function canonicalQuery({ args }: Exchange, presigned: boolean): string {
  const pairs: [string, string][] = [];
  let sorted = true;
  for (const [name, value] of args.entries) {
    if (presigned && name === 'X-Amz-Signature') continue;
    const [last, pair] = [pairs.at(-1), [uriEncode(name), uriEncode(value)] as [string, string]];
    sorted &&= !last || last[0] < pair[0];
    pairs.push(pair);
  }
  if (!sorted) pairs.sort((a, b) => ((a[0] === b[0] ? a[1] < b[1] : a[0] < b[0]) ? -1 : 1));
  let text = '';
  for (const pair of pairs) text += `${text && '&'}${pair[0]}=${pair[1]}`;
  return text;
}

/** Refuses an `x-amz-` header that is not signed: with one, a URL for an upload could be made to copy any object. */
function canonicalHeaders({ request }: Exchange, signedHeaders: string): string {
  const names = signedHeaders.split(';');
  let distinct = 0;
  for (const name in request.headers) {
    distinct++;
    const mustBeSigned = name === 'host' || (name.startsWith('x-amz-') && name !== 'x-amz-content-sha256');
    if (mustBeSigned && !names.includes(name)) throw denied(`The header ${quoted(name)} is sent but not signed.`);
  }
  const headers = 2 * distinct === request.rawHeaders.length ? request.headers : request.headersDistinct;
  let text = '';
  for (const name of names) {
    const value = Object.hasOwn(headers, name) ? String(headers[name]) : '';
    text += `${name}:${/ {2}|\t/.test(value) ? value.replace(/[ \t]+/g, ' ') : value}\n`;
  }
  return text;
}

interface Claim {
  credential: string;
  signedHeaders: string;
  signature: string;
  stamp: string;
  payloadHash: string;
  presigned: boolean;
  checkTime: Signature['checkTime'];
}

function chunkVerifier(sign: Signer, dated: string, seed: string): ChunkVerifier {
  let previous = seed;
  const check = (kind: string, digests: string, signature: string, what: string): void => {
    previous = sign(`${V4_ALGORITHM}-${kind}\n${dated}\n${previous}\n${digests}`);
    if (!sameSignature(previous, signature)) throw mismatch(what);
  };
  return {
    chunk: (sha256, signature) => check('PAYLOAD', `${EMPTY_SHA256}\n${sha256}`, signature, 'chunk'),
    trailer: (sha256, signature) => check('TRAILER', sha256, signature, 'trailer'),
  };
}

function signatureOf(exchange: Exchange, claim: Claim, code: S3Code): Signature {
  const { signedHeaders, signature, stamp, payloadHash, presigned, checkTime } = claim;
  const { accessKeyId, scope } = parseCredential(claim.credential, stamp, code);
  const verify = (secret: string): (() => ChunkVerifier) => {
    const { path, record } = exchange;
    const sign = v4Signer(secret, scope);
    const headers = canonicalHeaders(exchange, signedHeaders);
    const rest = `\n${canonicalQuery(exchange, presigned)}\n${headers}\n${signedHeaders}\n${payloadHash}`;
    const matches = (canonical: string | Buffer): boolean =>
      sameSignature(sign(`${V4_ALGORITHM}\n${stamp}\n${scope}\n${hash('sha256', canonical)}`), signature);
    // Most clients sign the path as they send it, and ASCII. Others sign its standard encoding, or UTF-8 headers.
    const asSent = `${record.method}\n${path}${rest}`;
    if (!matches(asSent)) {
      const standard = `${record.method}\n${uriEncodePath(decodePercent(path, 'The path'))}${rest}`;
      if (![standard, asSent].some((text) => matches(Buffer.from(text, 'latin1')))) throw mismatch();
    }
    return () => chunkVerifier(sign, `${stamp}\n${scope}`, signature);
  };
  return { version: 4, accessKeyId, presigned, checkTime, verify };
}

export function v4FromHeader(exchange: Exchange, authorization: string): Signature {
  const { header } = exchange.record;
  const code = 'AuthorizationHeaderMalformed';
  const credential = /[ ,]Credential=([^,]+)/.exec(authorization)?.[1];
  const signedHeaders = /[ ,]SignedHeaders=([^ ,]+)/.exec(authorization)?.[1];
  const signature = /[ ,]Signature=([^ ,]+)/.exec(authorization)?.[1];
  if (!credential || !signedHeaders || !signature) {
    throw s3Error(code, 'The Authorization header needs Credential, SignedHeaders and Signature.');
  }
  let stamp = header('x-amz-date') ?? header('date') ?? '';
  let time = timeOfStamp(stamp);
  if (Number.isNaN(time)) {
    time = Date.parse(stamp);
    stamp = new Date(time || 0).toISOString().replace(/[-:]|\.\d+/g, '');
  }
  if (!(time >= 0)) throw undated();
  const checkTime = (now: number): void => checkRequestTime(time, now);
  let payloadHash = header('x-amz-content-sha256');
  if (payloadHash === undefined) {
    const hasBody = Number(header('content-length')) > 0 || header('transfer-encoding') !== undefined;
    if (hasBody) throw invalidRequest('A signed request with a body needs the header x-amz-content-sha256.');
    payloadHash = EMPTY_SHA256;
  }
  return signatureOf(
    exchange,
    { credential, signedHeaders, signature, stamp, payloadHash, presigned: false, checkTime },
    code,
  );
}

export function v4FromQuery(exchange: Exchange): Signature {
  const { args, record } = exchange;
  const code = 'AuthorizationQueryParametersError';
  const credential = args.get('x-amz-credential');
  const signedHeaders = args.get('x-amz-signedheaders');
  const signature = args.get('x-amz-signature');
  const stamp = args.get('x-amz-date') ?? '';
  const expires = args.get('x-amz-expires') ?? '';
  const time = timeOfStamp(stamp);
  if (args.get('x-amz-algorithm') !== V4_ALGORITHM) throw s3Error(code, `X-Amz-Algorithm must be ${V4_ALGORITHM}.`);
  if (!credential || !signedHeaders || !signature || Number.isNaN(time) || !/^-?\d+$/.test(expires)) {
    throw s3Error(code, 'A presigned URL needs X-Amz-Credential, -Date, -Expires, -SignedHeaders and -Signature.');
  }
  const checkTime = (now: number): void => {
    if (Number(expires) > S3_LIMITS.presignedSeconds) throw denied('A presigned URL may last for at most seven days.');
    if (now >= time + Number(expires) * SECOND) throw denied('Request has expired');
    if (time > now + MAX_SKEW_MILLISECONDS) throw denied('Request is not valid yet');
  };
  const signedHash = signedHeaders.includes('x-amz-content-sha256') ? record.header('x-amz-content-sha256') : undefined;
  const payloadHash = signedHash ?? args.get('x-amz-content-sha256') ?? 'UNSIGNED-PAYLOAD';
  return signatureOf(
    exchange,
    { credential, signedHeaders, signature, stamp, payloadHash, presigned: true, checkTime },
    code,
  );
}
