import { SkepError } from '../../shared/errors.ts';
import { LIMITS } from '../../shared/limits.ts';
import { isManagementPath, type ManagementFetch, refusalBody } from '../../shared/management.ts';
import type { Services } from '../../shared/services.ts';
import { answer, answerStream, type Exchange, type ResponseHeaders, readSmallBody } from './exchange.ts';
import type { Front } from './server.ts';
import { asTokenPathReply, mayBeTokenPath, tokenRouteOf } from './token-path.ts';

/** The Fetch API lower-cases names, and Swarm's clients are used to capitals. */
const capitalised = (name: string): string => name.replace(/(^|-)[a-z]/g, (start) => start.toUpperCase());

async function askManagement(fetchManagement: ManagementFetch, exchange: Exchange, target: string): Promise<Response> {
  const { request, record } = exchange;
  record.traffic = 'management';
  const headers = new Headers();
  for (let at = 0; at < request.rawHeaders.length; at += 2)
    headers.append(request.rawHeaders[at] ?? '', request.rawHeaders[at + 1] ?? '');
  const known = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'].includes(record.method);
  const hasBody = record.method !== 'GET' && record.method !== 'HEAD';
  // Room for a longest document saved as UTF-16.
  const body = hasBody ? await readSmallBody(exchange, 2 * LIMITS.documentBytes + 2) : undefined;
  const method = known ? record.method : 'OTHER';
  if (!target.startsWith('/')) throw new SkepError('badRequest', 'The request path must start with a slash.');
  return fetchManagement(new Request(`http://skep${target}`, { method, headers, body }), record);
}

async function passOn(exchange: Exchange, reply: Response): Promise<void> {
  const replyHeaders: ResponseHeaders = {};
  for (const [name, value] of reply.headers) {
    replyHeaders[capitalised(name)] = name === 'set-cookie' ? reply.headers.getSetCookie() : value;
  }
  if (reply.body) await answerStream(exchange, reply.status, replyHeaders, reply.body);
  else answer(exchange, reply.status, replyHeaders);
}

export const managementFront = (fetchManagement: ManagementFetch): Front => ({
  serve: async (exchange) => passOn(exchange, await askManagement(fetchManagement, exchange, exchange.record.target)),
  refuse: (exchange, error) =>
    answer(exchange, error.status, { 'Content-Type': 'application/json' }, JSON.stringify(refusalBody(error))),
});

async function serveTokenPath(
  services: Services,
  fetchManagement: ManagementFetch,
  front: Front,
  exchange: Exchange,
): Promise<void> {
  const path = await tokenRouteOf(services, exchange);
  if (path === undefined) return front.serve(exchange);
  const { record } = exchange;
  const reply = await askManagement(fetchManagement, exchange, path + record.target.slice(exchange.path.length));
  await passOn(exchange, await asTokenPathReply(reply, record.port));
}

/** A data port serves the management paths too, and each domain's token path. */
export function withManagement(front: Front, fetchManagement: ManagementFetch, services: Services): Front {
  const management = managementFront(fetchManagement);
  const pick = ({ path }: Exchange): Front => (isManagementPath(path) ? management : front);
  return {
    serve: (exchange) =>
      mayBeTokenPath(exchange)
        ? serveTokenPath(services, fetchManagement, front, exchange)
        : pick(exchange).serve(exchange),
    refuse: (exchange, error) => pick(exchange).refuse(exchange, error),
  };
}
