import { hash } from 'node:crypto';
import * as z from 'zod';
import { etcNames, readEtc, writeEtc } from '../../../shared/access/etc.ts';
import type { ContextKind } from '../../../shared/catalog/rows.ts';
import { describe } from '../../../shared/catalog/scope.ts';
import { SkepError } from '../../../shared/errors.ts';
import { qualifiedName } from '../../../shared/identity/principal.ts';
import { timeOf } from '../../../shared/ids.ts';
import { LIMITS } from '../../../shared/limits.ts';
import { type Call, type Route, removed, route, written } from '../route.ts';
import { ENTRY } from './contexts.ts';

export const CONTEXT_KINDS: ContextKind[] = ['root', 'tenant', 'domain', 'bucket'];

async function list({ services, scope: { context }, args }: Call): Promise<z.output<typeof ENTRY>[]> {
  const names = etcNames(context).filter((name) => name > (args.get('marker') ?? ''));
  const entries: z.output<typeof ENTRY>[] = [];
  for (const name of names.slice(0, args.integer('size', 0, LIMITS.listingRows))) {
    const etag = context.documents[name] ?? '';
    const contentMd5 = hash('md5', (await readEtc(services, context, name)) ?? '', 'base64');
    const owner = context.owner ? qualifiedName(context.owner) : null;
    entries.push({ name, lastModified: new Date(timeOf(etag)).toISOString(), owner, etag, contentMd5 });
  }
  return entries;
}

async function read({ services, scope: { context }, params: { document = '' } }: Call): Promise<string> {
  const text = await readEtc(services, context, document);
  if (text === undefined) throw new SkepError('notFound', `The ${describe(context)} has no ${document}.`);
  return text;
}

const routesUnder = (under: ContextKind): Route[] => {
  const one = { under, path: '/etc/{document}' };
  // Whoever can change the root's documents can become anyone.
  const atRoot = under === 'root';
  return [
    route({
      method: 'GET',
      under,
      path: '/etc',
      summary: `List the ${under}'s documents`,
      action: 'ListEtc',
      query: { marker: 'Starts after this name.', size: 'The most to list.' },
      answers: z.array(ENTRY),
      handle: list,
    }),
    route({
      ...one,
      method: 'GET',
      summary: `Read a document of the ${under}, without its secrets`,
      action: 'GetPolicy',
      handle: async (call) => new Response(await read(call), { headers: { 'Content-Type': 'application/json' } }),
    }),
    route({
      ...one,
      method: 'PUT',
      summary: `Replace a document of the ${under}: policy.json, idsys.json or any other JSON`,
      action: atRoot ? 'Administer' : 'PutPolicy',
      takes: z.unknown(),
      status: 201,
      async handle({ services, record, scope, request, params: { document = '' } }) {
        await writeEtc(services, record, scope, document, new Uint8Array(await request.arrayBuffer()));
        return written(`Wrote ${document} of the ${describe(scope.context)}.`);
      },
    }),
    route({
      ...one,
      method: 'DELETE',
      summary: `Remove a document of the ${under}`,
      action: atRoot ? 'Administer' : 'DeletePolicy',
      async handle(call) {
        const { services, record, scope, params } = call;
        await read(call);
        await writeEtc(services, record, scope, params.document ?? '');
        return removed(`Removed ${params.document} of the ${describe(scope.context)}.`);
      },
    }),
  ];
};

export const DOCUMENT_ROUTES: Route[] = CONTEXT_KINDS.flatMap(routesUnder);
