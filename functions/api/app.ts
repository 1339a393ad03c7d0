import { Hono } from 'hono';
import { authorize } from '../../shared/access/authorize.ts';
import { Arguments } from '../../shared/arguments.ts';
import { maskPath } from '../../shared/audit/masking.ts';
import { groupBy } from '../../shared/batches.ts';
import { rootScope } from '../../shared/catalog/scope.ts';
import { asSkepError, SkepError } from '../../shared/errors.ts';
import { authenticate } from '../../shared/identity/authenticate.ts';
import { parseJson, validate } from '../../shared/json.ts';
import { isManagementPath, type ManagementFetch, refusalBody } from '../../shared/management.ts';
import type { RequestRecord } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';
import { locate } from './locate.ts';
import { type Call, fullPath, type Route } from './route.ts';
import { ROUTES } from './routes.ts';

/** A browser adds cookies and remembered passwords to a form that any site submits. It never adds a Bearer token. */
function refuseForeignPage({ method, header }: RequestRecord): void {
  const foreign = header('sec-fetch-site') === 'cross-site' || header('sec-fetch-site') === 'same-site';
  if (!foreign || method === 'GET' || method === 'HEAD' || /^bearer /i.test(header('authorization') ?? '')) return;
  throw new SkepError('forbidden', 'A page of another origin must send a Bearer token to change anything here.');
}

/** Every route goes this one way: find, authenticate, authorise, read the body, act. */
async function serve(
  services: Services,
  route: Route,
  request: Request,
  record: RequestRecord,
  params: Record<string, string>,
): Promise<Response> {
  refuseForeignPage(record);
  const { scope, guard, missing } = await locate(services, route, params);
  record.scope = scope;
  const args = new Arguments(new URL(request.url).search.slice(1));
  const call: Call<undefined> = { services, request, record, scope, params, args, body: undefined };
  const creates = missing?.isLast ? route.creates : undefined;
  if (route.action !== 'public') {
    const caller = await authenticate(services, guard, record);
    record.action = creates ?? route.action;
    if (!caller || missing || !(await route.admits?.(call))) {
      const bucket = guard.domain && !guard.bucket && route.under === 'bucket' ? params.bucket : undefined;
      await authorize(services, record, { scope: guard, action: record.action, bucket });
    }
  }
  if (missing && !creates) throw missing.error;
  const body =
    route.body && validate(route.body, parseJson(new Uint8Array(await request.arrayBuffer()), 'The body'), 'The body');
  const result = await route.handle({ ...call, body });
  return result instanceof Response ? result : Response.json(result);
}

function refuse({ log }: Services, record: RequestRecord, err: unknown): Response {
  const error = asSkepError(err);
  record.error = error;
  if (error.status === 500) log.error({ err, request: record.id }, 'A request failed');
  const status = error.kind === 'accessDenied' && !record.caller ? 401 : error.status;
  // A Basic challenge would make a browser open its own login box over a page that has one.
  const fromPage = record.header('x-requested-with') ?? record.header('authorization')?.match(/^bearer /i);
  const challenge = status === 401 && { 'WWW-Authenticate': `${fromPage ? 'Bearer' : 'Basic'} realm="Skep"` };
  const headers = Object.entries({ ...challenge, ...error.detail.headers }).flatMap(([name, values]) =>
    [values].flat().map((value): [string, string] => [name, value]),
  );
  return Response.json(refusalBody(error), { status, headers });
}

const noRoute = (path: string): SkepError => new SkepError('notFound', `There is no route ${maskPath(path)}.`);
const honoPath = (route: Route): string => fullPath(route).replace(/\{(\w+)\}/g, ':$1');

/** The management API. `/api/storage` and `/healthz` answer on the admin port only. */
export function createManagementApi(services: Services): ManagementFetch {
  const app = new Hono<{ Bindings: { record: RequestRecord } }>({ strict: false });
  for (const route of ROUTES) {
    app.on(route.method, honoPath(route), (c) => serve(services, route, c.req.raw, c.env.record, c.req.param()));
  }
  for (const [path, routes] of groupBy(ROUTES, honoPath)) {
    const Allow = routes.map(({ method }) => method).join(', ');
    app.all(path, () => {
      throw new SkepError('methodNotAllowed', `This route takes only ${Allow}.`, { headers: { Allow } });
    });
  }
  app.get('/healthz', async (c) => c.json({ status: 'ok', cluster: (await rootScope(services)).root.name }));
  app.notFound((c) => refuse(services, c.env.record, noRoute(c.req.path)));
  app.onError((err, c) => refuse(services, c.env.record, err));

  return async (request, record) => {
    const added: [string, string][] = [];
    record.replyHeader = (name, value) => added.push([name, value]);
    // `..` has been resolved by now, so a path that began as a management path may have left it.
    const { pathname } = new URL(request.url);
    const offered = record.port === 'admin' || isManagementPath(pathname);
    const reply = offered ? await app.fetch(request, { record }) : refuse(services, record, noRoute(pathname));
    for (const [name, value] of added) reply.headers.append(name, value);
    reply.headers.set('Cache-Control', 'no-store');
    reply.headers.set('X-Content-Type-Options', 'nosniff');
    return reply;
  };
}
