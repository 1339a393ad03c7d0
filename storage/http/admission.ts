import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { SECOND } from '../../shared/clock.ts';
import { SkepError } from '../../shared/errors.ts';
import { PORT_LIMITS, type PortLimits } from '../../shared/limits.ts';

/** How long a connection past the limit may take to send the request that is to be refused. */
const SURPLUS_MILLISECONDS = PORT_LIMITS.surplusSeconds * SECOND;

/** What one port is carrying. Each port has its own, so that a flood of data requests leaves the admin port open. */
export interface Load {
  readonly limits: PortLimits;
  connections: number;
  requests: number;
  bodyBytes: number;
}

export interface Connection {
  readonly load: Load;
  /** It came when the port had all the connections that it takes. */
  readonly surplus: boolean;
  /** Requests that wait behind the one being served. */
  waiting: number;
  /** The answer to its latest request, until that has been sent. */
  latest: ServerResponse | undefined;
  /** It has sent something that is not HTTP, and is being closed. */
  broken: boolean;
}

const connections = new WeakMap<Socket, Connection>();

export const connectionOf = (socket: Socket): Connection | undefined => connections.get(socket);

export function countConnection(load: Load, socket: Socket): void {
  const surplus = load.connections >= load.limits.connections;
  connections.set(socket, { load, surplus, waiting: 0, latest: undefined, broken: false });
  if (surplus) {
    const timer = setTimeout(() => socket.destroy(), SURPLUS_MILLISECONDS);
    socket.once('close', () => clearTimeout(timer));
  } else {
    load.connections++;
    socket.once('close', () => load.connections--);
  }
}

const overloaded = (what: string): SkepError =>
  new SkepError('unavailable', `${what} Try again shortly.`, { s3Code: 'SlowDown' });

/** Throws if the port cannot take one more request. The request is already counted. */
export function admit({ load, surplus }: Connection, response: ServerResponse): void {
  const { limits } = load;
  if (surplus) {
    response.setHeader('Connection', 'close');
    throw overloaded(`This port has its limit of ${limits.connections} connections.`);
  }
  if (load.requests > limits.requestsInFlight)
    throw overloaded(`This port is serving its limit of ${limits.requestsInFlight} requests.`);
}

/**
 * Pipelined requests are served one after the other, so that each sees the effect of the one before. Resolves to false
 * if the connection ends first: Node then never says a word about the answer.
 */
export function awaitTurn(
  connection: Connection,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<boolean> {
  connection.waiting++;
  return new Promise<boolean>((resolve) => {
    response.once('socket', (socket: Socket) => resolve(!socket.destroyed));
    request.once('close', () => resolve(false));
  }).finally(() => connection.waiting--);
}

/** Returns a function that is told how much of a body is in memory so far. That counts until the answer has ended. */
export function bodyMeter(request: IncomingMessage, response: ServerResponse): (bytes: number) => void {
  let counted = 0;
  return (bytes) => {
    const load = connectionOf(request.socket)?.load;
    if (!load || response.destroyed || bytes <= load.limits.uncountedBodyBytes) return;
    if (load.bodyBytes + bytes - counted > load.limits.heldBodyBytes)
      throw overloaded(`This port holds its limit of ${load.limits.heldBodyBytes} bytes of documents in memory.`);
    if (counted === 0) response.once('close', () => (load.bodyBytes -= counted));
    load.bodyBytes += bytes - counted;
    counted = bytes;
  };
}
