import { BlockList, isIPv6 } from 'node:net';
import type { APIGatewayProxyEventV2, APIGatewayProxyStructuredResultV2 } from 'aws-lambda';
import { asSkepError, SkepError } from '../../shared/errors.ts';
import {
  CLIENT_HEADER,
  type Client,
  ENVELOPE_TYPE,
  FORWARD_PATH,
  learntFrom,
  pack,
  type RequestHead,
  unpack,
  verifyClient,
} from '../../shared/forwarding/envelope.ts';
import { LINK_LIMITS } from '../../shared/limits.ts';
import { type ManagementFetch, refusalBody } from '../../shared/management.ts';
import { newRequestRecord, type RequestObserver, type RequestRecord } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';

type Event = APIGatewayProxyEventV2;
type Result = APIGatewayProxyStructuredResultV2;

const FETCH_METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];

interface GatewayOptions {
  api: ManagementFetch;
  /** The CIDR blocks that may call directly. They get what the admin port serves. */
  clients: string[];
  observers: RequestObserver[];
}

const refusal = (error: SkepError): Response => Response.json(refusalBody(error), { status: error.status });
const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');

function recordOf(
  { clock }: Services,
  client: Partial<Client>,
  { method, target, headers }: RequestHead,
): RequestRecord {
  const values = new Map(headers);
  const header = (name: string): string | undefined => values.get(name);
  const record = newRequestRecord({
    port: 'admin',
    sourceIp: '',
    secure: true,
    startedAt: clock.now(),
    method,
    target,
    header,
  });
  return { ...record, ...client, traffic: 'management' };
}

function directHead({ requestContext, rawPath, rawQueryString, headers, cookies }: Event): RequestHead {
  const all = Object.entries({ ...headers, cookie: cookies?.join('; ') });
  const target = rawQueryString ? `${rawPath}?${rawQueryString}` : rawPath;
  return {
    method: requestContext.http.method,
    target,
    url: `http://skep${target}`,
    headers: all.flatMap(([name, value]): RequestHead['headers'] => (value === undefined ? [] : [[name, value]])),
  };
}

function resultOf(statusCode: number, headers: Headers, body: Buffer): Result {
  return {
    statusCode,
    headers: Object.fromEntries([...headers].filter(([name]) => name !== 'set-cookie')),
    cookies: headers.getSetCookie(),
    body: body.toString('base64'),
    isBase64Encoded: true,
  };
}

/** Turns API Gateway's events into calls of the API: those that a node forwarded, and those of a direct client. */
export function gatewayHandler(services: Services, options: GatewayOptions): (event: Event) => Promise<Result> {
  const clients = new BlockList();
  for (const [address = '', bits] of options.clients.map((block) => block.split('/'))) {
    clients.addSubnet(address, Number(bits), familyOf(address));
  }

  /** Wraps every request once, as a node's listener does: its errors, and its record for the audit log. */
  async function observed(record: RequestRecord, respond: () => Promise<Response>): Promise<[Response, ArrayBuffer]> {
    let response: Response;
    let body: ArrayBuffer;
    try {
      response = await respond();
      body = await response.arrayBuffer();
      if (body.byteLength > LINK_LIMITS.lambdaAnswerBytes) {
        throw new SkepError(
          'badRequest',
          `The answer is over ${LINK_LIMITS.lambdaAnswerBytes} bytes. Ask for a smaller page or range.`,
        );
      }
    } catch (err) {
      record.error = asSkepError(err);
      if (record.error.status === 500) services.log.error({ err, request: record.id }, 'A request failed');
      response = refusal(record.error);
      body = await response.arrayBuffer();
    }
    Object.assign(record, { status: response.status, bytesOut: body.byteLength });
    for (const observe of options.observers) observe(record);
    return [response, body];
  }

  function callApi(record: RequestRecord, { method, url, headers }: RequestHead, body: Buffer): Promise<Response> {
    record.bytesIn = body.length;
    const request = new Request(url, {
      method: FETCH_METHODS.includes(method) ? method : 'OTHER',
      headers,
      body: method === 'GET' || method === 'HEAD' ? undefined : body,
    });
    return options.api(request, record);
  }

  async function serveForwarded(client: Client, envelope: Buffer): Promise<Result> {
    const [head, sent] = unpack<RequestHead>(envelope);
    const record = recordOf(services, client, head);
    const [{ status, headers }, body] = await observed(record, () => callApi(record, head, sent));
    const error = record.error && { kind: record.error.kind, message: record.error.message };
    const answer = {
      status,
      headers: [...headers],
      learnt: learntFrom(record),
      context: record.scope?.context.uuid,
      error,
    };
    return resultOf(200, new Headers({ 'content-type': ENVELOPE_TYPE }), pack(answer, body));
  }

  return async (event) => {
    const sent = Buffer.from(event.body ?? '', event.isBase64Encoded ? 'base64' : 'utf8');
    const { sourceIp } = event.requestContext.http;
    let refused: unknown;
    if (event.rawPath === FORWARD_PATH) {
      try {
        return serveForwarded(verifyClient(services, event.headers[CLIENT_HEADER] ?? '', sent), sent);
      } catch (error) {
        refused = error;
      }
    } else if (!clients.check(sourceIp, familyOf(sourceIp))) {
      refused = new SkepError(
        'forbidden',
        `Call the API through a node, or add ${sourceIp} to the stack's apiClients.`,
      );
    }
    const head = directHead(event);
    const record = recordOf(services, { sourceIp }, head);
    const [response, body] = await observed(record, () =>
      refused ? Promise.reject(refused) : callApi(record, head, sent),
    );
    const headers = new Headers(response.headers);
    headers.set('gateway-request-id', record.id);
    return resultOf(response.status, headers, Buffer.from(body));
  };
}
