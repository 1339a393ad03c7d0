import { decodePercent } from '../../shared/arguments.ts';
import {
  defaultDomain,
  domainOfHost,
  findChild,
  findDomain,
  rootScope,
  type Scope,
  SYSTEM_NAME,
} from '../../shared/catalog/scope.ts';
import { SkepError } from '../../shared/errors.ts';
import type { Services } from '../../shared/services.ts';
import type { Exchange } from '../http/exchange.ts';
import type { StorageNode } from '../node.ts';

/** An SCSP request, with what it addresses looked up. */
export interface ScspRequest extends Exchange {
  node: StorageNode;
  services: Services;
  domainName: string;
  bucketName?: string;
  objectName?: string;
  /** The lowest of the addressed contexts that exists. */
  scope: Scope;
}

export async function address(node: StorageNode, exchange: Exchange): Promise<ScspRequest> {
  const { services } = node;
  const [, bucket, name] = /^\/([^/]*)(?:\/(.*))?$/s.exec(exchange.path) ?? [];
  if (bucket === undefined) throw new SkepError('badRequest', 'The request path must start with a slash.');
  const bucketName = bucket || name ? decodePercent(bucket, 'The bucket name') : undefined;
  const objectName = name ? decodePercent(name, 'The object name') : undefined;
  const named = exchange.args.get('domain');
  const domain =
    named === undefined
      ? ((await domainOfHost(services, exchange.record.header('host'))) ?? (await defaultDomain(services)))
      : await findDomain(services, named || SYSTEM_NAME);
  const inBucket = domain && bucketName ? await findChild(services, domain, bucketName) : undefined;
  const scope = inBucket ?? domain ?? (await rootScope(services));
  Object.assign(exchange.record, { scope, objectName });
  return {
    ...exchange,
    node,
    services,
    domainName: domain?.context.name ?? named ?? services.cluster.name,
    bucketName,
    objectName,
    scope,
  };
}

/** Refuses a request whose domain or bucket is missing: 412 if it meant to write inside, else 404. */
export function requireContext(
  { scope, domainName, bucketName, record }: ScspRequest,
  level: 'domain' | 'bucket',
): void {
  if (scope[level]) return;
  const missing = scope.domain
    ? `bucket "${bucketName}" does not exist in the domain "${domainName}"`
    : `domain "${domainName}" does not exist`;
  throw new SkepError(
    record.method === 'POST' ? 'requiresContext' : 'noSuchContext',
    `The ${missing}. Create it first.`,
  );
}
