import type { Scope } from '../../shared/catalog/scope.ts';
import { SkepError } from '../../shared/errors.ts';
import { authenticate } from '../../shared/identity/authenticate.ts';
import type { Services } from '../../shared/services.ts';
import { readSettings } from '../../shared/settings/store.ts';
import { admitAdministrator } from '../feeds/administrator.ts';
import type { Exchange } from '../http/exchange.ts';
import type { Front } from '../http/server.ts';
import type { StorageNode } from '../node.ts';
import { asksForContext, changeContext, makeContext, readContext, removeContext } from './contexts.ts';
import { asksForDocument, serveDocument } from './documents.ts';
import { filterResponseHeaders } from './header-filter.ts';
import { list } from './listing.ts';
import { beginUpload, cancelUpload, continueUpload } from './multipart.ts';
import { answerError, METHODS, statusPage } from './pages.ts';
import { readObject, sendObject } from './read.ts';
import { address, contextByUuid, type ScspRequest, uuidArgument } from './request.ts';
import { copyMetadata, removeObject, writeObject } from './write.ts';

/** `name` is the addressed object's, where there is one. */
type Operation = (request: ScspRequest, name: string) => Promise<void>;
type Operations = Record<string, Operation>;

const ON_OBJECT: Operations = {
  GET: readObject,
  HEAD: readObject,
  POST: writeObject,
  PUT: writeObject,
  APPEND: writeObject,
  COPY: copyMetadata,
  DELETE: removeObject,
  SEND: sendObject,
};
const ON_CONTEXT: Operations = {
  GET: readContext,
  HEAD: readContext,
  POST: makeContext,
  PUT: changeContext,
  APPEND: changeContext,
  COPY: changeContext,
  DELETE: removeContext,
};
const STARTING_UPLOAD: Operations = { POST: beginUpload, PUT: beginUpload, APPEND: beginUpload };
const IN_UPLOAD: Operations = { POST: continueUpload, DELETE: cancelUpload };

const isRead = (method: string): boolean => method === 'GET' || method === 'HEAD';

function operationOf(request: ScspRequest): Operation {
  const { args, bucketName, objectName, record } = request;
  const { method } = record;
  const atRoot = bucketName === undefined && objectName === undefined;
  const onObject = objectName !== undefined || (atRoot && method === 'POST' && !asksForContext(request));
  const pick = (operations: Operations, what: string, fits = true): Operation => {
    const operation = fits ? operations[method] : undefined;
    if (operation) return operation;
    throw new SkepError('badRequest', `${what} goes with ${Object.keys(operations).join(' or ')} on an object.`);
  };
  // These come first: taken for an ordinary write or delete, such a request would destroy the object.
  if (asksForDocument(request)) return serveDocument;
  if (args.has('uploadid')) return pick(IN_UPLOAD, 'The argument uploadid', onObject || atRoot);
  if (args.has('partnumber')) throw new SkepError('missingArgument', 'The argument partnumber needs uploadid.');
  if (args.flag('uploads')) return pick(STARTING_UPLOAD, 'The argument uploads', onObject);
  if (onObject) return pick(ON_OBJECT, 'This request');
  if (isRead(method) && (args.has('format') || args.has('domains'))) return list;
  if (isRead(method) && atRoot && !args.get('domain') && !args.has('cid')) return statusPage;
  if (method === 'SEND') throw new SkepError('badRequest', 'SEND takes an object. Its domain and bucket go with it.');
  return pick(ON_CONTEXT, 'This request');
}

function refuseUnbuilt({ record, args }: Exchange): void {
  if (record.method === 'PATCH' || args.has('inprogress') || args.has('shrink')) {
    throw new SkepError(
      'notImplemented',
      'PATCH, with its arguments inprogress and shrink, is not built. Use PUT or APPEND.',
    );
  }
  if (!METHODS.includes(record.method)) {
    throw new SkepError('notImplemented', `The method ${record.method} is not one of ${METHODS.join(', ')}.`);
  }
}

/** `admin`, `cid` and SEND are for the cluster's administrators. Returns the context that `cid` names. */
async function asAdministrator(services: Services, exchange: Exchange): Promise<Scope | undefined> {
  const { record } = exchange;
  await admitAdministrator(services, record);
  // The audit log is to name what the administrator goes on to do.
  record.action = undefined;
  const cid = uuidArgument(exchange, 'cid');
  if (cid === undefined) return undefined;
  if (!isRead(record.method)) throw new SkepError('badArgument', 'The argument cid goes with GET and HEAD only.');
  return contextByUuid(services, cid);
}

export const scspFront = (node: StorageNode): Front => ({
  async serve(exchange) {
    const { services } = node;
    const { record, args } = exchange;
    if (isRead(record.method)) filterResponseHeaders(exchange, await readSettings(services));
    refuseUnbuilt(exchange);
    // It is acted on after the commit, which is too late to refuse its value.
    args.flag('index');
    const restricted = args.flag('admin') || args.has('cid') || record.method === 'SEND';
    const request = await address(node, exchange, restricted ? await asAdministrator(services, exchange) : undefined);
    if (!restricted) await authenticate(services, request.scope, record);
    await operationOf(request)(request, request.objectName ?? '');
  },
  refuse: (exchange, error) => answerError(exchange, node.services.cluster.name, error),
});
