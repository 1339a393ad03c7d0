import type { IncomingMessage } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { scopeOf } from '../catalog/scope.ts';
import { SECOND } from '../clock.ts';
import { isErrorKind, messageOf, SkepError } from '../errors.ts';
import { callServer } from '../http-client.ts';
import type { ManagementFetch } from '../management.ts';
import type { Services } from '../services.ts';
import {
  type AnswerHead,
  CLIENT_HEADER,
  ENVELOPE_TYPE,
  FORWARD_PATH,
  learntFrom,
  pack,
  signClient,
  unpack,
} from './envelope.ts';

/** API Gateway gives up after 30 seconds, and says so. */
const TIMEOUT_MILLISECONDS = 35 * SECOND;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

function endpointOf(apiUrl: string): string {
  const url = URL.canParse(apiUrl) ? new URL(apiUrl) : undefined;
  if (url?.protocol !== 'https:' && !(url?.protocol === 'http:' && LOOPBACK.test(url.hostname))) {
    throw new Error(`The API's address must start with https://, as passwords are sent to it. It is "${apiUrl}".`);
  }
  return url.origin + url.pathname.replace(/\/+$/, '') + FORWARD_PATH;
}

/** Never sent twice: a request whose answer was lost may have been carried out. */
async function post(endpoint: string, client: string, body: Buffer): Promise<Buffer> {
  let response: IncomingMessage;
  let answer: Buffer;
  try {
    response = await callServer({
      method: 'POST',
      url: endpoint,
      headers: { [CLIENT_HEADER]: client, 'content-type': ENVELOPE_TYPE },
      body,
      signal: AbortSignal.timeout(TIMEOUT_MILLISECONDS),
    });
    answer = await buffer(response);
  } catch (cause) {
    const why = messageOf((cause as Error).cause ?? cause);
    throw new SkepError('unavailable', `The management API did not answer: ${why}`, { cause });
  }
  if (response.headers['content-type'] === ENVELOPE_TYPE) return answer;
  const message = `The management API turned this node away with ${response.statusCode}: ${answer.toString('utf8', 0, 300)}`;
  throw new SkepError(response.statusCode === 429 ? 'tooManyRequests' : 'unavailable', message);
}

/** The management API of a cluster, as its nodes reach it: through the stack's HTTP API at `apiUrl`. */
export function createForwarder(services: Services, apiUrl: string): ManagementFetch {
  const endpoint = endpointOf(apiUrl);
  return async (request, record) => {
    const { method, target } = record;
    const sent = pack({ method, target, url: request.url, headers: [...request.headers] }, await request.arrayBuffer());
    const answer = await post(endpoint, signClient(services, record, sent), sent).finally(() => {
      // The client's next request to this node must see what this one changed.
      if (method !== 'GET' && method !== 'HEAD') services.leases.forget();
    });
    const [{ status, headers, context, error, learnt }, body] = unpack<AnswerHead>(answer);
    Object.assign(record, learntFrom(learnt));
    if (error) record.error = new SkepError(isErrorKind(error.kind) ? error.kind : 'internal', error.message);
    // The scope only labels the audit line, which is no reason to withhold the answer.
    if (context) record.scope = await scopeOf(services, context).catch(() => undefined);
    return new Response(body.length > 0 ? body : null, { status, headers });
  };
}
