import { decodePercent } from '../../shared/arguments.ts';
import { defaultDomain, findChild, findDomain, rootScope, type Scope } from '../../shared/catalog/scope.ts';
import { quoted, SkepError } from '../../shared/errors.ts';
import type { Services } from '../../shared/services.ts';
import { S3_SETTINGS } from '../../shared/settings/s3.ts';
import { readSetting } from '../../shared/settings/store.ts';

const MAX_HOST_LENGTH = 320;
/** A bucket's name may hold dots, and each could be where the domain starts. */
const MAX_LABELS = 16;

export interface HostAddress {
  domain?: Scope;
  /** Where the request is in virtual-host style. */
  bucketName?: string;
}

const NO_ADDRESS: HostAddress = {};

const isInDefaultDomain = async (services: Services, bucketName = ''): Promise<boolean> =>
  (await locate(services, undefined, bucketName)).bucket !== undefined;

/**
 * The longest ending of a host name that is one of `s3.hosts`, or else a domain, and the bucket in front of it. A domain
 * under one of `s3.hosts` would let its tenant take the requests for other tenants' buckets. Only `localhost` gives way
 * to domains, since names under it are how to try them on one machine, and it too keeps the default domain's buckets.
 */
async function splitHost(services: Services, host: string): Promise<{ domainName?: string; bucketName?: string }> {
  const ownNames = (await readSetting(services, S3_SETTINGS.hosts)).map((name) => name.toLowerCase());
  const labels = host.split('.');
  const splits = labels.slice(0, MAX_LABELS).map((_, at) => ({
    bucketName: labels.slice(0, at).join('.') || undefined,
    name: labels.slice(at).join('.'),
  }));
  const own = splits.find(({ name }) => ownNames.includes(name));
  for (const { bucketName, name } of own && own.name !== 'localhost' ? [] : splits) {
    if (name === '' || !(await findDomain(services, name))) continue;
    if (own && (await isInDefaultDomain(services, own.bucketName))) break;
    return { domainName: name, bucketName };
  }
  return { bucketName: own?.bucketName };
}

export async function addressOfHost(services: Services, header = ''): Promise<HostAddress> {
  if (header.length > MAX_HOST_LENGTH || /^(\[.*\]|[\d.]*)(:\d*)?$/.test(header)) return NO_ADDRESS;
  const host = header.replace(/\.?(:\d*)?$/, '').toLowerCase();
  // Leased as a whole, or each request would pay a read for each ending that is no domain.
  const { domainName, bucketName } = await services.leases.cached(`s3-host#${host}`, () => splitHost(services, host));
  if (domainName === undefined) return { bucketName };
  const domain = await findDomain(services, domainName);
  if (!domain) throw new SkepError('noSuchContext', `The domain ${quoted(domainName)} has been deleted.`);
  return { domain, bucketName };
}

/** Splits `/bucket/key`. Either may be empty. */
export function splitPath(path: string, hostBucket?: string): { bucketName: string; key: string } {
  if (path[0] !== '/') throw new SkepError('badObjectName', 'The request path must start with a slash.');
  if (hostBucket !== undefined) return { bucketName: hostBucket, key: decodePercent(path.slice(1), 'The key') };
  const slash = path.indexOf('/', 1);
  const bucketName = decodePercent(slash < 0 ? path.slice(1) : path.slice(1, slash), 'The bucket name');
  const key = slash < 0 ? '' : decodePercent(path.slice(slash + 1), 'The key');
  if (bucketName === '' && key !== '') throw new SkepError('badObjectName', 'The request path names no bucket.');
  return { bucketName, key };
}

/** The lowest that exists of a bucket, its domain and the root. Without a domain, the default one is meant. */
export async function locate(services: Services, named: Scope | undefined, bucketName: string): Promise<Scope> {
  const domain = named ?? (await defaultDomain(services));
  if (!domain) return rootScope(services);
  const possible = bucketName !== '' && bucketName.length <= 255;
  return (possible && (await findChild(services, domain, bucketName))) || domain;
}

export function requireBucket(scope: Scope, bucketName: string): void {
  if (scope.bucket) return;
  const where = scope.domain ? ` in the domain "${scope.domain.name}"` : '';
  throw new SkepError('noSuchContext', `The bucket ${quoted(bucketName)} does not exist${where}.`);
}
