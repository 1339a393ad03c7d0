import { Hono } from 'hono';
import { authorize } from '../../shared/access/authorize.ts';
import { Arguments } from '../../shared/arguments.ts';
import {
  findChild,
  rootScope,
  type Scope,
  SYSTEM_DOMAIN,
  SYSTEM_NAME,
  SYSTEM_TENANT,
  scopeOf,
} from '../../shared/catalog/scope.ts';
import { asSkepError, SkepError } from '../../shared/errors.ts';
import { authenticate } from '../../shared/identity/authenticate.ts';
import { parseJson, validate } from '../../shared/json.ts';
import { MANAGEMENT_BASE, type ManagementFetch, refusalBody } from '../../shared/management.ts';
import type { RequestRecord } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';
import type { Route } from './route.ts';
import { ROUTES } from './routes.ts';

const LEVELS = ['tenant', 'domain', 'bucket'] as const;
const levelsOf = ({ under }: Route): (typeof LEVELS)[number][] =>
  LEVELS.slice(0, (LEVELS as readonly string[]).indexOf(under) + 1);

export const fullPath = (route: Route): string =>
  (route.under === 'storage' ? '/api/storage' : MANAGEMENT_BASE) +
  levelsOf(route)
    .map((level) => `/${level}s/{${level}}`)
    .join('') +
  route.path;

/** The lowest context of the path that exists, and the refusal that waits for an authorised caller if one is missing. */
async function resolve(services: Services, route: Route, params: Record<string, string>): Promise<[Scope, SkepError?]> {
  let scope = await rootScope(services);
  for (const level of levelsOf(route)) {
    const name = params[level] ?? '';
    const builtIn = level === 'tenant' ? SYSTEM_TENANT : scope.context.uuid === SYSTEM_TENANT && SYSTEM_DOMAIN;
    const child =
      name === SYSTEM_NAME && builtIn ? await scopeOf(services, builtIn) : await findChild(services, scope, name);
    if (!child) return [scope, new SkepError('noSuchContext', `The ${level} "${name}" does not exist.`)];
    scope = child;
  }
  return [scope];
}

async function serve(
  services: Services,
  route: Route,
  request: Request,
  record: RequestRecord,
  params: Record<string, string>,
): Promise<Response> {
  const [scope, missing] = await resolve(services, route, params);
  record.scope = scope;
  if (route.action !== 'public') {
    await authenticate(services, scope, record);
    await authorize(services, record, { scope, action: route.action });
  }
  if (missing) throw missing;
  const args = new Arguments(new URL(request.url).search.slice(1));
  const body =
    route.body && validate(route.body, parseJson(new Uint8Array(await request.arrayBuffer()), 'The body'), 'The body');
  const result = await route.handle({ services, request, record, scope, params, args, body });
  return result instanceof Response ? result : Response.json(result);
}

/** The management API. `/api/storage` and `/healthz` answer on the admin port only, as a data port passes on no other path. */
export function createManagementApi(services: Services): ManagementFetch {
  const app = new Hono<{ Bindings: { record: RequestRecord } }>({ strict: false });
  for (const route of ROUTES) {
    app.on(route.method, fullPath(route).replace(/\{(\w+)\}/g, ':$1'), (c) =>
      serve(services, route, c.req.raw, c.env.record, c.req.param()),
    );
  }
  app.get('/healthz', async (c) => c.json({ status: 'ok', cluster: (await rootScope(services)).root.name }));
  app.notFound((c) =>
    Response.json(refusalBody(new SkepError('notFound', `There is no route ${c.env.record.method} ${c.req.path}.`)), {
      status: 404,
    }),
  );
  app.onError((err, { env: { record } }) => {
    const error = asSkepError(err);
    record.error = error;
    if (error.status === 500) services.log.error({ err, request: record.id }, 'A request failed');
    const status = error.kind === 'accessDenied' && !record.caller ? 401 : error.status;
    const headers: Record<string, string> = status === 401 ? { 'WWW-Authenticate': 'Basic realm="Skep"' } : {};
    return Response.json(refusalBody(error), { status, headers });
  });
  return async (request, record) => app.fetch(request, { record });
}
