import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Arguments } from '../../shared/arguments.ts';
import { SkepError } from '../../shared/errors.ts';
import type { RequestRecord } from '../../shared/request-record.ts';
import { VERSION } from '../../shared/version.ts';
import { giveBack } from '../volumes/read-buffers.ts';
import { bodyMeter } from './admission.ts';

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

const SERVER = `Skep/${VERSION}`;
export const RETRY_AFTER_SECONDS = 1;

/** Resolves at the next of either event. */
function either(stream: IncomingMessage | ServerResponse, event: 'readable' | 'drain'): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      stream.removeListener(event, done).removeListener('close', done);
      resolve();
    };
    stream.on(event, done).on('close', done);
  });
}

/** The request's body, counted as it moves. A client that waits for `100 Continue` gets it at the first read. */
export async function* requestBody({ request, response, record }: Exchange): AsyncGenerator<Buffer> {
  if (request.headers.expect?.toLowerCase() === '100-continue' && !response.headersSent) response.writeContinue();
  // A stream's own iterator costs more to set up than a small body does to store.
  for (;;) {
    if (request.destroyed && !request.readableEnded)
      throw new SkepError('incompleteBody', 'The connection ended before the body did.');
    const chunk: Buffer | null = request.read();
    if (chunk) {
      record.bytesIn += chunk.length;
      yield chunk;
    } else if (request.complete) return;
    else await either(request, 'readable');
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
  const hold = bodyMeter(exchange.request, exchange.response);
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > limit) throw tooLarge();
    hold(size);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Adds what every answer carries. Setting those beforehand would put Node on its slower path for all the headers. */
export function writeHead(
  { response, record }: Pick<Exchange, 'response' | 'record'>,
  status: number,
  headers: ResponseHeaders,
): ServerResponse {
  headers['Gateway-Request-Id'] = record.id;
  if (record.port === 's3') headers['x-amz-request-id'] = record.id;
  headers.Server = SERVER;
  if (status === 503) headers['Retry-After'] ??= RETRY_AFTER_SECONDS;
  return response.writeHead(status, headers);
}

export function answer(exchange: Exchange, status: number, headers: ResponseHeaders, body: string | Buffer = ''): void {
  // As bytes, because with a string Node would send the head in the body's encoding.
  const bytes = typeof body === 'string' ? (body ? Buffer.from(body) : undefined) : body;
  if (status !== 204 && status !== 304) headers['Content-Length'] ??= bytes?.length ?? 0;
  if (exchange.record.method !== 'HEAD') exchange.record.bytesOut += bytes?.length ?? 0;
  writeHead(exchange, status, headers).end(bytes);
}

/**
 * Streams an answer. The head waits for the first bytes, so that a read which fails at once gets a proper error.
 * A chunk's memory may be used again once it has been sent, so `body` must not hold on to what it has given.
 */
export async function answerStream(
  exchange: Exchange,
  status: number,
  headers: ResponseHeaders,
  body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): Promise<void> {
  const { response, record } = exchange;
  if (Array.isArray(body) && body.length === 1) return answer(exchange, status, headers, body[0]);
  for await (const chunk of body) {
    if (response.destroyed) return;
    if (!response.headersSent) writeHead(exchange, status, headers);
    record.bytesOut += chunk.length;
    if (!response.write(chunk, (error) => error || giveBack(chunk))) await either(response, 'drain');
  }
  if (!response.headersSent) writeHead(exchange, status, headers);
  response.end();
}
