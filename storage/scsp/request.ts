import { decodePercent } from '../../shared/arguments.ts';
import { childrenOf } from '../../shared/catalog/keys/contexts.ts';
import { unnamedKey } from '../../shared/catalog/keys/objects.ts';
import { checkObjectName } from '../../shared/catalog/names.ts';
import { findCurrent } from '../../shared/catalog/object-lookup.ts';
import {
  defaultDomain,
  domainOfHost,
  findChild,
  findDomain,
  isLive,
  rootScope,
  type Scope,
  SYSTEM_NAME,
  scopeOf,
} from '../../shared/catalog/scope.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { SkepError } from '../../shared/errors.ts';
import { isUuid } from '../../shared/ids.ts';
import { LIMITS } from '../../shared/limits.ts';
import type { Services } from '../../shared/services.ts';
import type { Exchange } from '../http/exchange.ts';
import type { StorageNode } from '../node.ts';

interface Address {
  domainName: string;
  bucketName?: string;
  /** Without a bucket's name, this is the UUID of an unnamed object. */
  objectName?: string;
  /** The lowest of the addressed contexts that exists. */
  scope: Scope;
}

/** An SCSP request, with what it addresses looked up. */
export interface ScspRequest extends Exchange, Address {
  node: StorageNode;
  services: Services;
}

async function domainOf(services: Services, { args, record }: Exchange): Promise<Scope | undefined> {
  const named = args.get('domain');
  if (named !== undefined) {
    return named.length > LIMITS.domainNameLength ? undefined : findDomain(services, named || SYSTEM_NAME);
  }
  return (await domainOfHost(services, record.header('host'))) ?? defaultDomain(services);
}

/** An unnamed object belongs to the domain that it was written in, whichever the request names. */
async function homeOf(services: Services, uuid: string): Promise<Scope | undefined> {
  const container = (await services.table.get(unnamedKey(uuid)))?.value;
  const scope = container === undefined ? undefined : await scopeOf(services, container);
  return scope && isLive(scope) ? scope : undefined;
}

/** A bucket of a domain that may be deleted. */
async function anyChild(services: Services, { context }: Scope, name: string): Promise<Scope | undefined> {
  const pointer = await services.table.get(keyIn(childrenOf(context.uuid), name));
  return pointer && scopeOf(services, pointer.value);
}

async function locate(services: Services, exchange: Exchange, given?: Scope): Promise<Address> {
  const [, first, rest] = /^\/([^/]*)(?:\/(.*))?$/s.exec(exchange.path) ?? [];
  if (first === undefined) throw new SkepError('badRequest', 'The request path must start with a slash.');
  const uuid = !rest && isUuid(first) ? first.toLowerCase() : undefined;
  const bucketName = !uuid && (first || rest) ? decodePercent(first, 'The bucket name') : undefined;
  const objectName = rest ? decodePercent(rest, 'The object name') : uuid;
  const domain = given ?? (uuid ? await homeOf(services, uuid) : undefined) ?? (await domainOf(services, exchange));
  const mayExist = domain && bucketName && bucketName.length <= LIMITS.bucketNameBytes;
  const bucket = mayExist ? await (given ? anyChild : findChild)(services, domain, bucketName) : undefined;
  const domainName = domain?.context.name ?? exchange.args.get('domain') ?? services.cluster.name;
  return { domainName, bucketName, objectName, scope: bucket ?? domain ?? (await rootScope(services)) };
}

export function uuidArgument({ args }: Exchange, name: string): string | undefined {
  const value = args.get(name);
  if (value === undefined || isUuid(value)) return value?.toLowerCase();
  throw new SkepError('badArgument', `The argument ${name} takes a UUID of 32 hex digits.`);
}

/** The domain or bucket that an administrator's argument names by its UUID, deleted or not. */
export async function contextByUuid(services: Services, uuid: string): Promise<Scope> {
  const scope = await scopeOf(services, uuid);
  if (!scope?.domain) throw new SkepError('noSuchContext', `No domain or bucket has the UUID ${uuid}.`);
  return scope;
}

/** With `cid`, the path starts inside that context. A bucket's own name may stand in front all the same. */
async function locateIn(services: Services, exchange: Exchange, scope: Scope): Promise<Address> {
  const { bucket, domain = scope.context } = scope;
  if (!bucket) return locate(services, exchange, scope);
  let name = decodePercent(exchange.path.slice(1), 'The object name');
  if (`${name}/`.startsWith(`${bucket.name}/`)) {
    const isWhole =
      Buffer.byteLength(name) <= LIMITS.objectNameBytes && (await findCurrent(services, bucket.uuid, name));
    if (!isWhole) name = name.slice(bucket.name.length + 1);
  }
  return { domainName: domain.name, bucketName: bucket.name, objectName: name || undefined, scope };
}

/** Looks up what a request addresses: by its path and domain, or inside the context that `cid` named. */
export async function address(node: StorageNode, exchange: Exchange, inside?: Scope): Promise<ScspRequest> {
  const { services } = node;
  const found = await (inside ? locateIn(services, exchange, inside) : locate(services, exchange));
  exchange.record.scope = found.scope;
  exchange.record.objectName = found.objectName;
  if (found.objectName !== undefined) checkObjectName(found.objectName);
  return { ...exchange, ...found, node, services };
}

/** Refuses a request whose domain or bucket is missing: 412 if it meant to write inside, else 404. */
export function requireContext(
  { scope, domainName, bucketName, record }: ScspRequest,
  level: 'domain' | 'bucket',
  writesInside: boolean = record.method === 'POST',
): void {
  if (scope[level]) return;
  const missing = scope.domain
    ? `bucket "${bucketName?.slice(0, 300)}" does not exist in the domain "${domainName}"`
    : `domain "${domainName.slice(0, 300)}" does not exist`;
  throw new SkepError(writesInside ? 'requiresContext' : 'noSuchContext', `The ${missing}. Create it first.`);
}
