import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerOptions, type ServerResponse } from 'node:http';
import type { AddressInfo, Server as SocketServer } from 'node:net';
import { Arguments } from '../../shared/arguments.ts';
import { SECOND } from '../../shared/clock.ts';
import { asSkepError, codeOf, messageOf, SkepError } from '../../shared/errors.ts';
import { KIB, LIMITS } from '../../shared/limits.ts';
import type { Stoppable } from '../../shared/loop.ts';
import { newRequestRecord, type Port, type RequestObserver } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';
import type { Exchange } from './exchange.ts';
import { acceptExtraMethods, restoreMethod } from './extra-methods.ts';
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
}

export interface Listener extends Stoppable {
  url: string;
  port: number;
  /** For sharing the port with another process. */
  server: SocketServer;
}

// Buffers of up to half this are cut from a shared one, which is far cheaper than an allocation of their own.
Buffer.poolSize = 64 * KIB;

const NO_ARGUMENTS = new Arguments('');

/** Wraps every request once: its id, its errors, and its record for audit and metering. */
async function handle(
  services: Services,
  listen: Listen,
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

export async function startListener(services: Services, listen: Listen): Promise<Listener> {
  const inFlight = new Set<Promise<void>>();
  const onRequest = (request: IncomingMessage, response: ServerResponse): void => {
    if (!restoreMethod(request)) return void request.socket.destroy();
    if (!server.listening) response.setHeader('Connection', 'close');
    const handled: Promise<void> = handle(services, listen, request, response)
      .catch((err: unknown) => {
        services.log.error({ err }, 'A request could not be answered');
        response.destroy();
      })
      .finally(() => inFlight.delete(handled));
    inFlight.add(handled);
  };
  const options = {
    maxHeaderSize: LIMITS.requestHeadBytes,
    // Only silence ends a request, however long it has run.
    requestTimeout: 0,
    keepAliveTimeout: LIMITS.idleSeconds * SECOND,
    requireHostHeader: false,
  };
  const { tls } = listen;
  const server = await serverFor(services, listen, options);
  server.headersTimeout = LIMITS.requestHeadSeconds * SECOND;
  server.timeout = LIMITS.idleSeconds * SECOND;
  server.maxHeadersCount = 0;
  server.on('request', onRequest).on('checkContinue', onRequest).on('checkExpectation', onRequest);
  if (listen.name === 'scsp') server.on(tls ? 'secureConnection' : 'connection', acceptExtraMethods);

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
    url: `${tls ? 'https' : 'http'}://${listen.host.includes(':') ? `[${listen.host}]` : listen.host}:${port}`,
    port,
    server,
    async stop() {
      server.close();
      while (inFlight.size > 0) await Promise.all(inFlight);
      server.closeAllConnections();
    },
  };
}
