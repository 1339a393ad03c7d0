import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerOptions, type ServerResponse } from 'node:http';
import type { AddressInfo, Socket, Server as SocketServer } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { Arguments } from '../../shared/arguments.ts';
import { SECOND } from '../../shared/clock.ts';
import { asSkepError, codeOf, messageOf, SkepError } from '../../shared/errors.ts';
import { KIB, LIMITS, PEER_PORT_LIMITS, PORT_LIMITS, type PortLimits } from '../../shared/limits.ts';
import type { Stoppable } from '../../shared/loop.ts';
import { newRequestRecord, type Port, type RequestObserver } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';
import { admit, awaitTurn, type Connection, connectionOf, countConnection, type Load } from './admission.ts';
import type { Exchange } from './exchange.ts';
import { acceptExtraMethods, restoreMethod } from './extra-methods.ts';
import { notHttp, refusalOf, refuseConnection } from './malformed.ts';
import { believeProxies, plainAddress } from './proxies.ts';
import { createPeerTlsServer, createTlsServer, type TlsFiles } from './tls.ts';

/** A protocol: how it serves a request, and how it words a refusal. */
export interface Front {
  serve(exchange: Exchange): Promise<void>;
  refuse(exchange: Exchange, error: SkepError): void | Promise<void>;
}

export interface Listen {
  /** `peer` carries only signed calls between nodes and handlers, which are neither audited nor metered. */
  name: Port | 'peer';
  host: string;
  /** 0 takes a free one. */
  port: number;
  front: Front;
  observers: RequestObserver[];
  tls?: TlsFiles;
  /** A port that another process has open, to accept from as well. */
  shared?: SocketServer;
  limits?: Partial<PortLimits>;
}

export interface Listener extends Stoppable {
  url: string;
  port: number;
  /** For sharing the port with another process. */
  server: SocketServer;
}

// Buffers of up to half this are cut from a shared one, which is far cheaper than an allocation of their own.
Buffer.poolSize = 64 * KIB;
// Requests that wait for a sync outlive a collection. V8 would conclude that all requests do and put them straight into
// the old heap, which slows reads by a third from then on.
setFlagsFromString('--no-allocation-site-pretenuring');

const NO_ARGUMENTS = new Arguments('');
/** Connections past the limit that are taken only to be told so. Any more are closed without a word. */
const SPARE_CONNECTIONS = PORT_LIMITS.surplusConnections;

let gathering: Promise<void> | undefined;

/**
 * Resolves for all the requests of one turn of the event loop at once. They then pass each step together, with its code
 * in the processor's cache, which makes small requests cheaper under load and costs an idle server nothing.
 */
function withOthers(): Promise<void> {
  gathering ??= setImmediate().then(() => (gathering = undefined));
  return gathering;
}

/** Wraps every request once: its id, its errors, and its record for audit and metering. */
async function handle(
  services: Services,
  listen: Listen,
  connection: Connection,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const { clock, log } = services;
  const { url = '/' } = request;
  const target = url[0] === '/' ? url : url.replace(/^https?:\/\/[^/?]*/i, '') || '/';
  const record = newRequestRecord({
    port: listen.name === 'peer' ? 'admin' : listen.name,
    startedAt: clock.now(),
    method: request.method ?? '',
    target,
    secure: 'encrypted' in request.socket,
    sourceIp: plainAddress(request.socket.remoteAddress),
    header: (name) => request.headers[name]?.toString(),
  });
  record.serverIp = plainAddress(request.socket.localAddress);
  record.replyHeader = (name, value) => response.appendHeader(name, value);
  const closed = new Promise((resolve) => response.on('close', resolve));
  const queryAt = target.includes('?') ? target.indexOf('?') : target.length;
  const exchange: Exchange = { request, response, record, path: target.slice(0, queryAt), args: NO_ARGUMENTS };
  try {
    admit(connection, response);
    await withOthers();
    if (request.headers['x-forwarded-for']) await believeProxies(services, record);
    if (queryAt < target.length) exchange.args = new Arguments(target.slice(queryAt + 1));
    await listen.front.serve(exchange);
  } catch (err) {
    record.error = asSkepError(err);
    if (record.error.status === 500) log.error({ err, request: record.id }, 'A request failed');
    // Cutting the connection is the only way left to say that the answer is not whole.
    if (response.headersSent) response.destroy();
    else await listen.front.refuse(exchange, record.error);
  }
  request.resume();
  await closed;
  record.status = response.statusCode;
  record.interrupted = !response.writableFinished;
  for (const observe of listen.observers) observe(record);
}

function serverFor(services: Services, { name, tls }: Listen, options: ServerOptions): Server | Promise<Server> {
  if (!tls) return createServer(options);
  return name === 'peer' ? createPeerTlsServer(services, options) : createTlsServer(services, tls, options);
}

/** A server that counts its connections, and refuses on them what is not HTTP. */
async function guardedServer(services: Services, listen: Listen, load: Load): Promise<Server> {
  const { limits } = load;
  const options = {
    maxHeaderSize: LIMITS.requestHeadBytes,
    // Only silence ends a request, however long it has run.
    requestTimeout: 0,
    keepAliveTimeout: limits.idleSeconds * SECOND,
    handshakeTimeout: limits.requestHeadSeconds * SECOND,
    connectionsCheckingInterval: SECOND,
    requireHostHeader: false,
  };
  const server = await serverFor(services, listen, options);
  server.headersTimeout = limits.requestHeadSeconds * SECOND;
  server.timeout = limits.idleSeconds * SECOND;
  server.maxHeadersCount = 0;
  server.maxConnections = limits.connections + SPARE_CONNECTIONS;
  server.on(listen.tls ? 'secureConnection' : 'connection', (socket: Socket) => {
    countConnection(load, socket);
    if (listen.name === 'scsp') acceptExtraMethods(socket);
  });
  server.on('clientError', (error, socket) => refuseConnection(socket as Socket, refusalOf(error, limits)));
  server.on('connect', ({ socket }) => {
    // Node has let go of this socket, and of its errors.
    socket.on('error', () => undefined).resume();
    refuseConnection(socket, [400, 'Skep is no proxy, and takes no CONNECT.']);
  });
  return server;
}

export async function startListener(services: Services, listen: Listen): Promise<Listener> {
  const limits = { ...(listen.name === 'peer' ? PEER_PORT_LIMITS : PORT_LIMITS), ...listen.limits };
  const load: Load = { limits, connections: 0, requests: 0, bodyBytes: 0 };
  const server = await guardedServer(services, listen, load);
  let whenIdle: (() => void) | undefined;

  async function serve(connection: Connection, request: IncomingMessage, response: ServerResponse): Promise<void> {
    connection.latest = response;
    if (!response.socket) {
      if (!(await awaitTurn(connection, request, response))) return;
      if (!server.listening) return void request.socket.end();
    }
    if (!server.listening) response.setHeader('Connection', 'close');
    load.requests++;
    try {
      await handle(services, listen, connection, request, response);
    } catch (err) {
      services.log.error({ err }, 'A request could not be answered');
      response.destroy();
    }
    if (connection.latest === response) connection.latest = undefined;
    if (--load.requests === 0) whenIdle?.();
  }
  function onRequest(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    const connection = connectionOf(socket);
    // This answer is never sent. Node stops reading from a connection only when answers pile up on it.
    if (!connection || connection.broken) return void (response.socket || response.writeHead(503).end());
    if (!restoreMethod(request)) refuseConnection(socket, notHttp('it is unclear where the request starts'));
    else if (connection.waiting < limits.pipelinedRequests) void serve(connection, request, response);
    else refuseConnection(socket, [503, `Over ${limits.pipelinedRequests} requests are waiting on this connection.`]);
  }
  server.on('request', onRequest).on('checkContinue', onRequest).on('checkExpectation', onRequest);

  await once(listen.shared ? server.listen(listen.shared) : server.listen(listen.port, listen.host), 'listening').catch(
    (cause: unknown) => {
      const problem =
        codeOf(cause) === 'EADDRINUSE' ? 'it is in use. Choose others with --ports, or --ports auto' : messageOf(cause);
      throw new SkepError(
        'unavailable',
        `Cannot open the ${listen.name} port ${listen.host}:${listen.port}: ${problem}.`,
        { cause },
      );
    },
  );
  const { port } = server.address() as AddressInfo;
  return {
    url: `${listen.tls ? 'https' : 'http'}://${listen.host.includes(':') ? `[${listen.host}]` : listen.host}:${port}`,
    port,
    server,
    async stop() {
      server.close();
      const cutOff = setTimeout(() => server.closeAllConnections(), limits.stopSeconds * SECOND);
      while (load.requests > 0) await new Promise<void>((resolve) => (whenIdle = resolve));
      clearTimeout(cutOff);
      server.closeAllConnections();
    },
  };
}
