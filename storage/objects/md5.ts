import { createHash } from 'node:crypto';

export type Body = AsyncIterable<Buffer> | Iterable<Buffer>;

/** Passes a body through, and gives its MD5 in hex to `done` after the last byte. */
export async function* withMd5(body: Body, done: (md5: string) => void): AsyncGenerator<Buffer> {
  const hash = createHash('md5');
  for await (const chunk of body) {
    hash.update(chunk);
    yield chunk;
  }
  done(hash.digest('hex'));
}
