import type { OutgoingHttpHeaders } from 'node:http';
import { Arguments } from '../../shared/arguments.ts';
import { SkepError } from '../../shared/errors.ts';
import { findToken, holderOf } from '../../shared/identity/tokens.ts';
import { LIMITS } from '../../shared/limits.ts';
import type { Services } from '../../shared/services.ts';
import { CONSOLE_SETTINGS } from '../../shared/settings/console.ts';
import { readSetting } from '../../shared/settings/store.ts';
import { answer, type Exchange, readSmallBody } from '../../storage/http/exchange.ts';
import type { Front } from '../../storage/http/server.ts';

// The console calls the SCSP port across origins, on two paths that carry the real request's target as an argument.
// A preflight's answer holds for any later request to its URL, so CORS on an object's own URL would open what a policy
// grants anonymous callers to scripts too. These paths never act without a live token. A browser also cannot send
// the names `.` and `..` in a path.
const CALL_PATH = '/_admin/browser/call';
const DOWNLOAD_PATH = '/_admin/browser/download';

const METHODS = ['GET', 'HEAD', 'POST', 'DELETE'];

export const hostnameOf = (host = ''): string => host.replace(/:\d*$/, '').toLowerCase();

async function requireConsoleOrigin(services: Services, { record }: Exchange): Promise<string> {
  const origin = record.header('origin') ?? '';
  const host = /^https?:\/\/(.+)$/.exec(origin)?.[1];
  if (host && hostnameOf(host) === hostnameOf(record.header('host'))) return origin;
  const listed = await readSetting(services, CONSOLE_SETTINGS.origins);
  if (listed.some((each) => new URL(each).origin === origin)) return origin;
  throw new SkepError('forbidden', 'This path is for pages of this host name, or of an origin in console.origins.');
}

async function requireLiveToken(services: Services, value: string | undefined): Promise<void> {
  const token = value ? await findToken(services, value) : undefined;
  if (token && (await holderOf(services, token))) return;
  const headers = { 'WWW-Authenticate': 'Bearer realm="Skep"' };
  throw new SkepError('notAuthenticated', 'This path needs a token that has not expired or been revoked.', { headers });
}

/** Gives whatever answer follows these headers, after any filter and in place of an object's own. */
function forceHeaders({ response }: Exchange, forced: (status: number) => Record<string, string>): void {
  const writeHead = response.writeHead.bind(response);
  const withForced = (status: number, headers: OutgoingHttpHeaders = {}): unknown => {
    const added = forced(status);
    const names = new Set(Object.keys(added).map((name) => name.toLowerCase()));
    const kept = Object.entries(headers).filter(([name]) => !names.has(name.toLowerCase()));
    return writeHead(status, { ...Object.fromEntries(kept), ...added });
  };
  Object.assign(response, { writeHead: withForced });
}

/** Turns the exchange into the request that it carries, for access control, audit and metering alike. */
function retarget(exchange: Exchange, target = ''): void {
  const [, path, query = ''] = /^(\/(?!_admin\b)[^?]+)(?:\?(.*))?$/.exec(target) ?? [];
  if (!path || /[^\x21-\x7e]/.test(target)) {
    throw new SkepError('badArgument', 'The argument target takes the percent-encoded path of a bucket or an object.');
  }
  Object.assign(exchange, { path, args: new Arguments(query) });
  Object.assign(exchange.record, { target });
}

async function call(services: Services, front: Front, exchange: Exchange): Promise<void> {
  const { record, args } = exchange;
  const origin = await requireConsoleOrigin(services, exchange);
  forceHeaders(exchange, () => ({
    'Access-Control-Allow-Origin': origin,
    'Access-Control-Expose-Headers': '*',
    Vary: 'Origin, Authorization',
  }));
  if (record.method === 'OPTIONS') {
    record.traffic = 'management';
    return answer(exchange, 204, {
      'Access-Control-Allow-Methods': METHODS.join(', '),
      'Access-Control-Allow-Headers': record.header('access-control-request-headers') ?? 'authorization',
      'Access-Control-Max-Age': 600,
    });
  }
  requireMethod(exchange, METHODS);
  await requireLiveToken(services, /^bearer (.+)$/i.exec(record.header('authorization') ?? '')?.[1]);
  retarget(exchange, args.get('target'));
  return front.serve(exchange);
}

function requireMethod({ record }: Exchange, methods: string[]): void {
  const Allow = methods.join(', ');
  if (methods.includes(record.method)) return;
  throw new SkepError('methodNotAllowed', `This path takes only ${Allow}.`, { headers: { Allow } });
}

/** A form is the one way for a browser to stream a file to disk with the token in neither a cookie nor a URL. */
async function download(services: Services, front: Front, exchange: Exchange): Promise<void> {
  const { record } = exchange;
  requireMethod(exchange, ['POST']);
  await requireConsoleOrigin(services, exchange);
  const form = new Arguments((await readSmallBody(exchange, LIMITS.requestHeadBytes)).toString());
  await requireLiveToken(services, form.get('token'));
  retarget(exchange, form.get('target'));
  const sent = record.header;
  const header: typeof sent = (name) => (name === 'authorization' ? `Bearer ${form.get('token')}` : sent(name));
  Object.assign(record, { method: 'GET', header, bytesIn: 0 });
  const filename = exchange.path
    .replace(/^.*(\/|%2F)/i, '')
    .replace(/[^\w.%-]/g, (sign) => `%${sign.charCodeAt(0).toString(16)}`);
  const attachment = {
    'Content-Disposition': `attachment; filename*=UTF-8''${filename || 'download'}`,
    'Content-Type': 'application/octet-stream',
    // The file is to hold the stored bytes, which a browser would otherwise unpack.
    'Content-Encoding': 'identity',
    'Cache-Control': 'no-store',
  };
  forceHeaders(exchange, (status) => (status < 300 ? attachment : {}));
  return front.serve(exchange);
}

/** Lets the console's object browser use the SCSP port. Every other path stays closed to other origins. */
export const withBrowserAccess = (front: Front, services: Services): Front => ({
  refuse: front.refuse,
  serve(exchange) {
    if (exchange.path === CALL_PATH) return call(services, front, exchange);
    return exchange.path === DOWNLOAD_PATH ? download(services, front, exchange) : front.serve(exchange);
  },
});
