import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Arguments } from '../../shared/arguments.ts';
import { SkepError } from '../../shared/errors.ts';
import type { RequestRecord } from '../../shared/request-record.ts';

/** One request and its answer. */
export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  record: RequestRecord;
  /** As sent: not decoded, and with `..` and `//` left alone. */
  path: string;
  args: Arguments;
}

/** Names in the letter case that the answer is to have. Values are wire text (`toWire`). */
export type ResponseHeaders = Record<string, string | number | string[]>;

/** The request's body, counted as it moves. A client that waits for `100 Continue` gets it at the first read. */
export async function* requestBody({ request, response, record }: Exchange): AsyncGenerator<Buffer> {
  if (request.headers.expect?.toLowerCase() === '100-continue' && !response.headersSent) response.writeContinue();
  try {
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      record.bytesIn += chunk.length;
      yield chunk;
    }
  } catch (cause) {
    throw new SkepError('incompleteBody', 'The connection ended before the body did.', { cause });
  }
}

export function declaredLength({ request }: Exchange): number | undefined {
  const length = request.headers['content-length'];
  return length === undefined ? undefined : Number(length);
}

/** A whole body that must be small. */
export async function readSmallBody(
  exchange: Exchange,
  limit: number,
  body: AsyncIterable<Buffer> = requestBody(exchange),
): Promise<Buffer> {
  const tooLarge = (): SkepError => new SkepError('bodyTooLarge', `The body is over ${limit} bytes.`);
  if ((declaredLength(exchange) ?? 0) > limit) throw tooLarge();
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > limit) throw tooLarge();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export function answer(
  { response, record }: Exchange,
  status: number,
  headers: ResponseHeaders,
  body: string | Buffer = '',
): void {
  // As bytes, because with a string Node would send the head in the body's encoding.
  const bytes = typeof body === 'string' ? Buffer.from(body) : body;
  if (status !== 204 && status !== 304) headers['Content-Length'] ??= bytes.length;
  if (record.method !== 'HEAD') record.bytesOut += bytes.length;
  response.writeHead(status, headers).end(bytes);
}

function drained(response: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      response.off('drain', done).off('close', done);
      resolve();
    };
    response.on('drain', done).on('close', done);
  });
}

/** Streams an answer. The head waits for the first bytes, so that a read which fails at once gets a proper error. */
export async function answerStream(
  { response, record }: Exchange,
  status: number,
  headers: ResponseHeaders,
  body: AsyncIterable<Uint8Array>,
): Promise<void> {
  for await (const chunk of body) {
    if (response.destroyed) return;
    if (!response.headersSent) response.writeHead(status, headers);
    record.bytesOut += chunk.length;
    if (!response.write(chunk)) await drained(response);
  }
  if (!response.headersSent) response.writeHead(status, headers);
  response.end();
}
