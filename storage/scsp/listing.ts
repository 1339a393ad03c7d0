import type { Action } from '../../shared/access/actions.ts';
import { authorize, isAllowed } from '../../shared/access/authorize.ts';
import { rootScope, type Scope, SYSTEM_DOMAIN, scopeFrom } from '../../shared/catalog/scope.ts';
import { KIB } from '../../shared/limits.ts';
import { quotaAllows } from '../../shared/quota/check.ts';
import { markerAfter } from '../../shared/search/order.ts';
import { addUp, type Place, search } from '../../shared/search/search.ts';
import { SEARCH_SETTINGS } from '../../shared/settings/search.ts';
import { readSetting } from '../../shared/settings/store.ts';
import { answer, type ResponseHeaders } from '../http/exchange.ts';
import { admitByQuota } from './admission.ts';
import { LISTING_FORMATS, listingBody } from './listing-formats.ts';
import { type Addressed, asksForDomains, INSIDE_DOMAIN, type Listing, parseListing } from './listing-query.ts';
import { requireContext, type ScspRequest } from './request.ts';

/** Clients refuse an answer whose head is much larger. */
const MAX_MARKER_LENGTH = 6 * KIB;
const ACTION_AT = { cluster: 'ListDomains', domain: 'ListDomain' } as const;

/** Old versions take the action that S3 policies name, which ListBucket includes. */
const actionInBucket = ({ args }: ScspRequest): Action =>
  ['versions', 'deletemarker'].some((name) => !/^(no|false)$/i.test(args.get(name) ?? 'no'))
    ? 's3:ListBucketVersions'
    : 'ListBucket';

/** Authorises the request, and returns the context that it lists. */
async function admit(request: ScspRequest, level: Addressed['level']): Promise<Scope> {
  const { services, record, scope } = request;
  const action = level === 'bucket' ? actionInBucket(request) : ACTION_AT[level];
  if (level !== 'cluster') {
    await authorize(services, record, { scope, action, bucket: request.bucketName });
    requireContext(request, level);
    await admitByQuota(request);
    return scope;
  }
  // The tenant of the domain that was asked is enough to get in. Each tenant is then judged by its own policy.
  const tenant = scope.tenant && scopeFrom([scope.root], scope.tenant);
  await authorize(services, record, { scope: tenant ?? scope, action });
  return rootScope(services);
}

/** A search leaves out the tenants and buckets whose own listing would be refused. */
async function mayList(request: ScspRequest, scope: Scope): Promise<boolean> {
  const { services, record } = request;
  if (!scope.bucket) return isAllowed(services, record, { scope, action: 'ListDomains' });
  const action = actionInBucket(request);
  return (await isAllowed(services, record, { scope, action })) && quotaAllows(request, scope, 'read');
}

/** The headers that need a pass over every match, not only over a page. */
async function totalHeaders(request: ScspRequest, place: Place, listing: Listing): Promise<ResponseHeaders> {
  const { services, args } = request;
  const { query, size, du } = listing;
  const counted = size === 0 ? await addUp(services, place, query) : undefined;
  const headers: ResponseHeaders = counted ? { 'Castor-Object-Count': counted.rows } : {};
  if (!du) return headers;
  // A domain lists its buckets unless told otherwise, but uses the space of all that it holds.
  const widens = !args.has('stype') && query.kinds.has('bucket');
  const measured = { ...query, delimiter: undefined, kinds: widens ? new Set(INSIDE_DOMAIN) : query.kinds };
  const used = counted && !widens && !query.delimiter ? counted : await addUp(services, place, measured);
  headers['Castor-Bytes-Used'] = used.bytes;
  if (du === 'withreps') headers['Castor-Bytes-Used-With-Reps'] = used.stored;
  return headers;
}

/** Serves every listing and search. */
export async function list(request: ScspRequest): Promise<void> {
  const { services, args, bucketName, domainName } = request;
  const level = bucketName !== undefined ? 'bucket' : asksForDomains(args) ? 'cluster' : 'domain';
  const scope = await admit(request, level);
  const addressed = { level, domainName, untenanted: scope.context.uuid === SYSTEM_DOMAIN } as const;
  const listing = parseListing(args, addressed, await readSetting(services, SEARCH_SETTINGS.caseInsensitive));
  const { query, size, contexts, format } = listing;
  const place: Place = {
    scope,
    contexts,
    mayList: (inner) => mayList(request, inner),
    isAbandoned: () => request.response.destroyed,
  };

  const page = size > 0 ? await search(services, place, query, size) : { hits: [], truncated: false };
  const last = page.truncated ? page.hits.at(-1) : undefined;
  const marker = last && encodeURIComponent(markerAfter(query.order, last));
  const headers = {
    'Content-Type': LISTING_FORMATS[format].contentType,
    'X-Content-Type-Options': 'nosniff',
    'Castor-Object-Count': page.hits.length,
    ...(marker && marker.length <= MAX_MARKER_LENGTH && { 'Skep-Next-Marker': marker }),
    ...(await totalHeaders(request, place, listing)),
  };
  const name = level === 'cluster' ? services.cluster.name : scope.context.name;
  answer(request, 200, headers, listingBody(listing, name, page.hits));
}
