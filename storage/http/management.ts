import { LIMITS } from '../../shared/limits.ts';
import { isManagementPath, type ManagementFetch, refusalBody } from '../../shared/management.ts';
import { answer, answerStream, type Exchange, type ResponseHeaders, readSmallBody } from './exchange.ts';
import type { Front } from './server.ts';

/** The Fetch API lower-cases names, and Swarm's clients are used to capitals. */
const capitalised = (name: string): string => name.replace(/(^|-)[a-z]/g, (start) => start.toUpperCase());

/** Hands a request to the control plane. */
export async function forwardToManagement(fetchManagement: ManagementFetch, exchange: Exchange): Promise<void> {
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
  const reply = await fetchManagement(new Request(`http://skep${record.target}`, { method, headers, body }), record);
  const replyHeaders: ResponseHeaders = {};
  for (const [name, value] of reply.headers) {
    replyHeaders[capitalised(name)] = name === 'set-cookie' ? reply.headers.getSetCookie() : value;
  }
  if (reply.body) await answerStream(exchange, reply.status, replyHeaders, reply.body);
  else answer(exchange, reply.status, replyHeaders);
}

export const managementFront = (fetchManagement: ManagementFetch): Front => ({
  serve: (exchange) => forwardToManagement(fetchManagement, exchange),
  refuse: (exchange, error) =>
    answer(exchange, error.status, { 'Content-Type': 'application/json' }, JSON.stringify(refusalBody(error))),
});

/** A data port serves the management paths too. */
export function withManagement(front: Front, fetchManagement: ManagementFetch): Front {
  const management = managementFront(fetchManagement);
  const pick = ({ path }: Exchange): Front => (isManagementPath(path) ? management : front);
  return {
    serve: (exchange) => pick(exchange).serve(exchange),
    refuse: (exchange, error) => pick(exchange).refuse(exchange, error),
  };
}
