import { deleteContext } from '../../../shared/catalog/context-deletion.ts';
import { createContext, listChildren } from '../../../shared/catalog/contexts.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import { describe } from '../../../shared/catalog/scope.ts';
import { pickStoredHeaders } from '../../../shared/headers.ts';
import { asOwner, qualifiedName } from '../../../shared/identity/principal.ts';
import { timeOf } from '../../../shared/ids.ts';
import { LIMITS } from '../../../shared/limits.ts';
import { VERSION } from '../../../shared/version.ts';
import { type Route, removed, route, written } from '../route.ts';

const LEVELS = [
  { kind: 'tenant', above: 'root', noun: 'Tenant', list: 'ListTenants' },
  { kind: 'domain', above: 'tenant', noun: 'Domain', list: 'ListDomains' },
  { kind: 'bucket', above: 'domain', noun: 'Bucket', list: 'ListDomain' },
] as const;

const summarise = ({ name, stamp, owner, uuid }: Context): object => ({
  name,
  lastModified: new Date(timeOf(stamp)).toISOString(),
  owner: owner && qualifiedName(owner),
  etag: stamp,
  uuid,
});

export const CONTEXT_ROUTES: Route[] = [
  route({
    method: 'GET',
    under: 'root',
    path: '/version',
    summary: 'The version of Skep',
    action: 'public',
    handle: async () => ({ version: VERSION }),
  }),
  ...LEVELS.flatMap(({ kind, above, noun, list }) => [
    route({
      method: 'GET',
      under: above,
      path: `/${kind}s`,
      summary: `List ${kind}s`,
      action: list,
      async handle({ services, scope, args }) {
        const limit = args.integer('size', 0, LIMITS.listingRows) ?? LIMITS.listingDefaultRows;
        return (await listChildren(services, scope.context, { marker: args.get('marker'), limit })).map(summarise);
      },
    }),
    route({
      method: 'PUT',
      under: above,
      path: `/${kind}s/{${kind}}`,
      summary: `Create a ${kind}`,
      action: `Create${noun}`,
      async handle({ services, scope, params, record, request }) {
        const owner = asOwner(record.caller);
        const headers = pickStoredHeaders([...request.headers].flat());
        const made = await createContext(services, scope, {
          name: params[kind] ?? '',
          owner,
          modifiedBy: owner,
          headers,
        });
        return written(`Created the ${describe(made.context)}.`);
      },
    }),
    route({
      method: 'GET',
      under: kind,
      path: '',
      summary: `Read a ${kind}`,
      action: `Get${noun}`,
      handle: async ({ scope }) => summarise(scope.context),
    }),
    route({
      method: 'DELETE',
      under: kind,
      path: '',
      summary: `Delete a ${kind}`,
      action: `Delete${noun}`,
      async handle({ services, scope, args, record }) {
        const recursive =
          args.get('recursive')?.toLowerCase() === 'now' ? 'now' : args.flag('recursive') ? 'yes' : 'no';
        await deleteContext(services, scope, { recursive, requestId: record.id, by: asOwner(record.caller) });
        return removed(`Deleted the ${describe(scope.context)}.`);
      },
    }),
  ]),
];
