import {
  defaultDomain,
  domainOfHost,
  findChild,
  findDomain,
  type Scope,
  SYSTEM_NAME,
} from '../../shared/catalog/scope.ts';
import { tokenSegmentOf } from '../../shared/identity/authenticate.ts';
import { LIMITS } from '../../shared/limits.ts';
import { MANAGEMENT_BASE } from '../../shared/management.ts';
import type { Port } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';
import type { Exchange } from './exchange.ts';

/** Few object names have this shape, so most requests are passed over without a look-up. */
const SHAPE = /^\/([\w.~-]{1,64})(?:\/([0-9a-f]{32}|[0-9a-f]{40})?)?\/?$/i;

export const mayBeTokenPath = ({ path }: Exchange): boolean => SHAPE.test(path);

async function domainOf(services: Services, { args, record }: Exchange): Promise<Scope | undefined> {
  const named = args.get('domain')?.slice(0, LIMITS.domainNameLength + 1);
  if (named !== undefined) return findDomain(services, named || SYSTEM_NAME);
  return (await domainOfHost(services, record.header('host'))) ?? defaultDomain(services);
}

/** If a request is for its domain's token path, the management path that does the same. */
export async function tokenRouteOf(services: Services, exchange: Exchange): Promise<string | undefined> {
  const { path, args, record } = exchange;
  const signed =
    record.header('authorization')?.startsWith('AWS') || args.has('x-amz-signature') || args.has('signature');
  const [, segment, token] = SHAPE.exec(path) ?? [];
  const scope = segment && !signed ? await domainOf(services, exchange) : undefined;
  if (!scope || !segment || segment !== (await tokenSegmentOf(services, scope))) return undefined;
  // A later identity document must not hide a bucket.
  if (await findChild(services, scope, segment)) return undefined;
  return `${MANAGEMENT_BASE}/tenants/${scope.tenant?.name}/domains/${scope.context.name}/tokens${token ? `/${token}` : ''}`;
}

/** The token path answers a POST in words, of which scripts take the second. On SCSP a refusal is 401. */
export async function asTokenPathReply(reply: Response, port: Port): Promise<Response> {
  const headers = new Headers(reply.headers);
  if (reply.status === 403 && port === 'scsp') {
    headers.set('WWW-Authenticate', 'Basic realm="Skep"');
    return new Response(reply.body, { status: 401, headers });
  }
  if (reply.status !== 201) return reply;
  const { token, owner, scope, expiration } = (await reply.json()) as Record<string, string>;
  headers.delete('Content-Length');
  headers.set('Content-Type', 'text/plain; charset=utf-8');
  return new Response(`Token ${token} issued for ${owner} in ${scope?.slice(1)} until ${expiration}\n`, {
    status: 201,
    headers,
  });
}
