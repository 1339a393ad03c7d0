import { hash } from 'node:crypto';
import * as z from 'zod';
import { authorizeDomainName } from '../../../shared/access/new-names.ts';
import { resolveOwner } from '../../../shared/access/owners.ts';
import { authorizeContextHeaders, authorizeRecursiveDelete } from '../../../shared/access/side-effects.ts';
import { deleteContext } from '../../../shared/catalog/context-deletion.ts';
import { checkContextHeaders, reviseContext } from '../../../shared/catalog/context-metadata.ts';
import { createContext, listChildren } from '../../../shared/catalog/contexts.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import { describe, type Scope, SYSTEM_DOMAIN, SYSTEM_TENANT } from '../../../shared/catalog/scope.ts';
import { SkepError } from '../../../shared/errors.ts';
import { headerValue, mergeHeaders, pickStoredHeaders, type StoredHeaders, toWire } from '../../../shared/headers.ts';
import { tokenSegmentOf } from '../../../shared/identity/authenticate.ts';
import { asOwner, qualifiedName } from '../../../shared/identity/principal.ts';
import { hasIdsys } from '../../../shared/identity/realms.ts';
import { timeOf } from '../../../shared/ids.ts';
import { VERSION } from '../../../shared/version.ts';
import { childInPath } from '../locate.ts';
import { type Call, pageSize, type Route, removed, route, written } from '../route.ts';

const LEVELS = [
  { kind: 'tenant', above: 'root', noun: 'Tenant', list: 'ListTenants' },
  { kind: 'domain', above: 'tenant', noun: 'Domain', list: 'ListDomains' },
  { kind: 'bucket', above: 'domain', noun: 'Bucket', list: 'ListDomain' },
] as const;

type Kind = (typeof LEVELS)[number]['kind'];

export const ENTRY = z.object({
  name: z.string(),
  lastModified: z.iso.datetime(),
  owner: z.string().nullable(),
  etag: z.string(),
  contentMd5: z.string(),
});
const SUMMARY = ENTRY.extend({ uuid: z.string() });
const DETAIL = SUMMARY.extend({ metadata: z.record(z.string(), z.string()), hasIdsys: z.boolean() });

/** A context has no content. */
const EMPTY_MD5 = hash('md5', '', 'base64');

const summarise = ({ name, stamp, createdAt, owner, uuid }: Context): z.output<typeof SUMMARY> => ({
  name,
  lastModified: new Date(timeOf(stamp) || createdAt).toISOString(),
  owner: owner ? qualifiedName(owner) : null,
  etag: stamp,
  contentMd5: EMPTY_MD5,
  uuid,
});

async function show({ scope: { context } }: Call): Promise<Response> {
  const names = new Set(context.headers.map(([name]) => name.toLowerCase()));
  const metadata = [...names].map((name): [string, string] => [name, headerValue(context.headers, name) ?? '']);
  const summary = summarise(context);
  const shown = [...metadata.filter(([name]) => /^(x|policy)-/.test(name)), ['x-owner-meta', summary.owner ?? '']];
  const headers = shown.flatMap(([name = '', value]): [string, string][] => (value ? [[name, toWire(value)]] : []));
  return Response.json(
    { ...summary, metadata: Object.fromEntries(metadata), hasIdsys: hasIdsys(context) },
    { headers },
  );
}

async function metadataFrom({ request }: Call, kind: Kind): Promise<StoredHeaders> {
  if (!/^\s*(\{\s*\})?\s*$/.test(await request.text())) {
    throw new SkepError('badRequest', `A ${kind} takes no body. Send its owner and metadata as headers.`);
  }
  // These describe the request, and clients add them unasked.
  const headers = pickStoredHeaders(
    [...request.headers].filter(([name]) => !/^(content-|cache-control)/.test(name)).flat(),
  );
  checkContextHeaders(filled(headers));
  return headers;
}

const filled = (headers: StoredHeaders): StoredHeaders => headers.filter(([, value]) => value !== '');

async function create(call: Call, kind: Kind): Promise<Response> {
  const { services, scope, record, params } = call;
  const name = params[kind] ?? '';
  if (kind === 'bucket' && name === (await tokenSegmentOf(services, scope))) {
    throw new SkepError('badContextName', `"${name}" is not a valid bucket name: it is the domain's token path.`);
  }
  if (kind === 'domain') await authorizeDomainName(services, record, name);
  const headers = filled(await metadataFrom(call, kind));
  const owner = await resolveOwner(services, record, scope, { kind, name });
  record.scope = await createContext(services, scope, { name, owner, modifiedBy: asOwner(record.caller), headers });
  return written(`Created the ${describe(record.scope.context)}.`);
}

function refuseBuiltIn({ context }: Scope, lacks: string, kind: 'badRequest' | 'notFound'): void {
  if (context.uuid !== SYSTEM_TENANT && context.uuid !== SYSTEM_DOMAIN) return;
  throw new SkepError(kind, `The ${describe(context)} is built in, and has no ${lacks}.`);
}

/** Merges, so that repeating the PUT that made a context cannot switch off its versioning or protection. */
async function change(call: Call, scope: Scope, kind: Kind): Promise<Response> {
  const { services, record } = call;
  if (record.header('if-none-match') === '*') {
    throw new SkepError('nameTaken', `The ${describe(scope.context)} already exists.`, { status: 412 });
  }
  refuseBuiltIn(scope, 'owner or metadata', 'badRequest');
  const given = await metadataFrom(call, kind);
  const owner = await resolveOwner(services, record, scope);
  await authorizeContextHeaders(services, record, scope, filled(mergeHeaders(scope.context.headers, given)));
  record.scope = await reviseContext(services, scope, (context) => {
    context.headers = filled(mergeHeaders(context.headers, given));
    context.modifiedBy = asOwner(record.caller);
    if (owner !== scope.context.owner) context.owner = owner;
  });
  return written(`Changed the ${describe(scope.context)}.`);
}

const PUT = {
  method: 'PUT',
  status: 201,
  headers: {
    'X-Owner-Meta': 'The owner, if not the caller. Takes PutPolicy.',
    'If-None-Match': '`*` refuses with 412 if it exists.',
  },
} as const;

const putRoute = (kind: Kind): Route =>
  kind === 'tenant'
    ? route({
        ...PUT,
        under: 'root',
        path: '/tenants/{tenant}',
        summary: 'Create a tenant, or change its owner and metadata',
        action: 'CreateTenant',
        async handle(call) {
          const tenant = await childInPath(call.services, call.scope, call.params.tenant ?? '');
          return tenant ? change(call, tenant, kind) : create(call, kind);
        },
      })
    : route({
        ...PUT,
        under: kind,
        path: '',
        summary: `Create a ${kind}, or change its owner and metadata`,
        action: kind === 'domain' ? 'PutDomain' : 'PutBucket',
        creates: kind === 'domain' ? 'CreateDomain' : 'CreateBucket',
        handle: (call) => (call.scope[kind] ? change(call, call.scope, kind) : create(call, kind)),
      });

const routesOf = ({ kind, above, noun, list }: (typeof LEVELS)[number]): Route[] => [
  route({
    method: 'GET',
    under: above,
    path: `/${kind}s`,
    summary: `List ${kind}s`,
    action: list,
    query: { marker: 'Starts after this name.', size: 'The most to list.', prefix: 'Only names that start so.' },
    answers: z.array(SUMMARY),
    async handle({ services, scope, args }) {
      const limit = pageSize(args);
      const [marker, prefix] = ['marker', 'prefix'].map((name) => args.get(name)?.slice(0, 300).toWellFormed());
      return (await listChildren(services, scope.context, { marker, prefix, limit })).map(summarise);
    },
  }),
  putRoute(kind),
  route({
    method: 'GET',
    under: kind,
    path: '',
    summary: `Read a ${kind}`,
    action: `Get${noun}`,
    answers: DETAIL,
    handle: show,
  }),
  route({
    method: 'DELETE',
    under: kind,
    path: '',
    summary: `Delete a ${kind}`,
    action: `Delete${noun}`,
    query: { recursive: '`yes` deletes what it holds too, and `now` does so without a grace period.' },
    async handle({ services, scope, args, record }) {
      const recursive = args.get('recursive')?.toLowerCase() === 'now' ? 'now' : args.flag('recursive') ? 'yes' : 'no';
      if (recursive !== 'no') await authorizeRecursiveDelete(services, record, scope);
      await deleteContext(services, scope, { recursive, requestId: record.id, by: asOwner(record.caller) });
      return removed(`Deleted the ${describe(scope.context)}.`);
    },
  }),
  ...(['uuid', 'name'] as const).map((field) =>
    route({
      method: 'GET',
      under: kind,
      path: `/${field}`,
      summary: field === 'uuid' ? `The UUID of a ${kind}` : `The name of the ${kind} with a UUID`,
      action: `Get${noun}`,
      findsByUuid: field === 'name' || undefined,
      answers: z.object({ [field]: z.string() }),
      async handle({ scope }) {
        refuseBuiltIn(scope, 'UUID', 'notFound');
        return { [field]: scope.context[field] };
      },
    }),
  ),
];

export const CONTEXT_ROUTES: Route[] = [
  route({
    method: 'GET',
    under: 'root',
    path: '/version',
    summary: 'The version of Skep',
    action: 'public',
    answers: z.object({ version: z.string() }),
    handle: async () => ({ version: VERSION }),
  }),
  ...LEVELS.flatMap(routesOf),
];
