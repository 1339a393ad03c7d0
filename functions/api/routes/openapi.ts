import type { RouteConfig } from '@hono/zod-openapi';
import * as z from 'zod';
import { VERSION } from '../../../shared/version.ts';
import { fullPath, type Route, route } from '../route.ts';

const OUTCOME = z.object({ message: z.string(), code: z.string(), errors: z.array(z.string()) });

/** Zod's own conversion knows every schema that a route can have, recursive ones too. */
function json(schema: z.ZodType, io: 'input' | 'output'): { 'application/json': { schema: object } } {
  const { $schema: _, ...converted } = z.toJSONSchema(schema, { io, unrepresentable: 'any' });
  // A reference inside it would be read from the top of the whole document. Only "any JSON" has them.
  const standalone = JSON.stringify(converted, (key, value) => (key === '$ref' || key === '$defs' ? undefined : value));
  return { 'application/json': { schema: JSON.parse(standalone) } };
}

const parameters = (place: 'query' | 'header', meanings: Record<string, string> = {}) =>
  Object.entries(meanings).map(([name, description]) => ({
    name,
    in: place,
    description,
    schema: { type: 'string' as const },
  }));

function operationOf(each: Route): RouteConfig {
  const path = fullPath(each);
  const body = each.body ?? each.takes;
  const answers = each.answers ?? (each.method === 'GET' ? z.unknown() : z.union([OUTCOME, z.unknown()]));
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name = '']) => ({
    name,
    in: 'path' as const,
    required: true,
    schema: { type: 'string' as const },
  }));
  return {
    method: each.method.toLowerCase() as RouteConfig['method'],
    path,
    summary: each.summary,
    tags: [each.under],
    'x-policy-action': each.action,
    ...(each.creates && { 'x-policy-action-if-missing': each.creates }),
    security: each.action === 'public' ? [] : [{ basic: [] }, { bearer: [] }],
    parameters: [...inPath, ...parameters('query', each.query), ...parameters('header', each.headers)],
    ...(body && { requestBody: { required: each.body !== undefined, content: json(body, 'input') } }),
    responses: {
      [each.status ?? (each.method === 'GET' || each.answers ? 200 : '2XX')]: {
        description: 'Done.',
        content: json(answers, 'output'),
      },
      default: { $ref: '#/components/responses/Refusal' },
    },
  };
}

async function describeApi(routes: Route[]): Promise<object> {
  const { OpenAPIHono } = await import('@hono/zod-openapi');
  const api = new OpenAPIHono();
  const registry = api.openAPIRegistry;
  for (const scheme of ['basic', 'bearer'])
    registry.registerComponent('securitySchemes', scheme, { type: 'http', scheme });
  registry.registerComponent('responses', 'Refusal', {
    description: 'Refused. The message says why.',
    content: json(OUTCOME, 'output'),
  });
  for (const each of routes) registry.registerPath(operationOf(each));
  return api.getOpenAPI31Document({ openapi: '3.1.0', info: { title: 'Skep management API', version: VERSION } });
}

/** Built at the first request, which keeps it out of the time to start. */
export function openApiRoute(routes: () => Route[]): Route {
  let document: Promise<object> | undefined;
  return route({
    method: 'GET',
    under: 'root',
    path: '/openapi.json',
    summary: 'This API as an OpenAPI 3.1 document',
    action: 'public',
    handle: () => (document ??= describeApi(routes())),
  });
}
