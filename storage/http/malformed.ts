import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { SECOND } from '../../shared/clock.ts';
import { codeOf } from '../../shared/errors.ts';
import { LIMITS, type PortLimits } from '../../shared/limits.ts';
import { connectionOf } from './admission.ts';
import { RETRY_AFTER_SECONDS } from './exchange.ts';

// What never becomes a request has no front to word its refusal, and gets plain text on every port.

/** Closing at once, with bytes unread, would reset the connection and could take the answer with it. */
const LINGER_MILLISECONDS = 2 * SECOND;

export type Refusal = [status: number, text: string];

export const notHttp = (reason: string): Refusal => [400, `The request is not well-formed HTTP: ${reason}.`];

/** The refusal for an error of Node's parser. A failure of the connection itself has none. */
export function refusalOf(error: Error & { reason?: string }, limits: PortLimits): Refusal | undefined {
  const code = String(codeOf(error));
  if (code === 'HPE_HEADER_OVERFLOW')
    return [431, `The request line and headers are over ${LIMITS.requestHeadBytes} bytes.`];
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT')
    return [408, `The request line and headers took over ${limits.requestHeadSeconds} seconds to arrive.`];
  if (code === 'HPE_INVALID_EOF_STATE') return notHttp('the connection ended before the request did');
  return code.startsWith('HPE_') ? notHttp(error.reason ?? code) : undefined;
}

function send(socket: Socket, [status, text]: Refusal): void {
  if (socket.destroyed) return;
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: text/plain',
    `Content-Length: ${Buffer.byteLength(text) + 1}`,
    ...(status === 503 ? [`Retry-After: ${RETRY_AFTER_SECONDS}`] : []),
  ];
  if (socket.writable) socket.end(`${head.join('\r\n')}\r\n\r\n${text}\n`);
  const timer = setTimeout(() => socket.destroy(), LINGER_MILLISECONDS);
  socket.once('close', () => clearTimeout(timer));
}

/** Ends a connection with a refusal. Whole requests that came before the fault get their own answers first. */
export function refuseConnection(socket: Socket, refusal: Refusal | undefined): void {
  const connection = connectionOf(socket);
  if (!connection || !refusal) return void socket.destroy();
  if (connection.broken) return;
  connection.broken = true;
  const { latest } = connection;
  const refuse = (): void => send(socket, refusal);
  if (!latest) refuse();
  else if (latest.req.complete || latest.writableEnded) latest.once('close', refuse);
  else if (!latest.socket) latest.once('socket', refuse);
  else if (!latest.headersSent) refuse();
  else socket.destroy();
}
