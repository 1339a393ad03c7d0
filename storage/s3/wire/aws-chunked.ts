import { createHash, hash } from 'node:crypto';
import { SkepError } from '../../../shared/errors.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import type { ChunkVerifier } from '../auth/v4.ts';
import { s3Error } from '../errors.ts';
import { ByteReader } from './byte-reader.ts';

const MAX_LINE_BYTES = 256;
const TRAILER_SIGNATURE = 'x-amz-trailer-signature';

const broken = (problem: string): SkepError =>
  new SkepError('incompleteBody', `The aws-chunked body is not valid: ${problem}.`);

function parseTrailers(bytes: Buffer | undefined): Map<string, string> {
  if (!bytes) throw s3Error('MalformedTrailerError', `The trailer is over ${S3_LIMITS.trailerBytes} bytes.`);
  const trailers = new Map<string, string>();
  for (const line of bytes.toString('latin1').split(/[\r\n]+/)) {
    if (line === '') continue;
    const [, name, value = ''] = /^([\w-]+):(.*)$/.exec(line) ?? [];
    if (!name || trailers.has(name.toLowerCase())) {
      throw s3Error('MalformedTrailerError', 'Each line of the trailer must be name:value, and no name may repeat.');
    }
    trailers.set(name.toLowerCase(), value.trim());
  }
  return trailers;
}

/**
 * The payload of an `aws-chunked` body. `trailers` is filled before it ends. A chunk is passed on before its signature
 * is checked, which is safe because nothing is stored from a body that throws.
 */
export async function* decodeChunks(
  source: AsyncIterable<Buffer>,
  verifier: ChunkVerifier | undefined,
  trailers: Map<string, string>,
): AsyncGenerator<Buffer> {
  const reader = new ByteReader(source);
  try {
    for (let size = -1; size !== 0; ) {
      const line = (await reader.until('\r\n', MAX_LINE_BYTES))?.toString('latin1');
      const [, hex, signature = ''] = /^([\da-f]{1,12})(?:;chunk-signature=(\w*))?$/i.exec(line ?? '') ?? [];
      if (!hex) throw broken(line === undefined ? 'it has no last chunk' : 'a chunk does not start with its size');
      size = Number.parseInt(hex, 16);
      const sha256 = verifier && createHash('sha256');
      for (let left = size; left > 0; ) {
        const bytes = await reader.some(left);
        if (!bytes) throw broken('it ends inside a chunk');
        left -= bytes.length;
        sha256?.update(bytes);
        yield bytes;
      }
      if (size > 0 && !(await reader.until('\r\n', 0))) throw broken('a chunk is not as long as it says');
      if (sha256) verifier.chunk(sha256.digest('hex'), signature);
    }
    const found = parseTrailers(await reader.rest(S3_LIMITS.trailerBytes));
    for (const [name, value] of found) if (name !== TRAILER_SIGNATURE) trailers.set(name, value);
    if (verifier && found.size > 0) {
      const signed = [...trailers].map(([name, value]) => `${name}:${value}\n`).join('');
      verifier.trailer(hash('sha256', signed), found.get(TRAILER_SIGNATURE) ?? '');
    }
  } finally {
    await reader.close();
  }
}
