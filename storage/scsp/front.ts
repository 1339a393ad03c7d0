import { SkepError } from '../../shared/errors.ts';
import { toWire } from '../../shared/headers.ts';
import { authenticate } from '../../shared/identity/authenticate.ts';
import { answer } from '../http/exchange.ts';
import type { Front } from '../http/server.ts';
import type { StorageNode } from '../node.ts';
import { makeContext, readContext, removeContext } from './contexts.ts';
import { list } from './listing.ts';
import { readObject, removeObject, writeObject } from './objects.ts';
import { address, type ScspRequest } from './request.ts';

type Operations = Record<string, (request: ScspRequest) => Promise<void>>;

const ON_OBJECT: Operations = { GET: readObject, HEAD: readObject, POST: writeObject, DELETE: removeObject };
const ON_CONTEXT: Operations = { GET: readContext, HEAD: readContext, POST: makeContext, DELETE: removeContext };

export const scspFront = (node: StorageNode): Front => ({
  async serve(exchange) {
    const { method } = exchange.record;
    const request = await address(node, exchange);
    await authenticate(node.services, request.scope, request.record);
    if (method === 'GET' && request.objectName === undefined && request.args.has('format')) return list(request);
    const operation = (request.objectName === undefined ? ON_CONTEXT : ON_OBJECT)[method];
    if (!operation) throw new SkepError('notImplemented', `The method ${method} is not supported.`);
    await operation(request);
  },
  refuse(exchange, error) {
    const status = error.kind === 'accessDenied' ? 401 : error.status;
    const headers = {
      ...(status === 401 && { 'WWW-Authenticate': 'Basic realm="Skep"' }),
      ...error.detail.headers,
      'Content-Type': 'text/plain; charset=utf-8',
      'X-Content-Type-Options': 'nosniff',
      'Castor-System-Error-Code': status,
      'Castor-System-Error-Token': error.scspToken,
      'Castor-System-Error-Text': toWire(error.message),
    };
    answer(exchange, status, headers, `${error.message}\n`);
  },
});
