import { SkepError } from '../../shared/errors.ts';
import { type ClientUrls, isOnline, listMembers } from '../../shared/nodes/members.ts';
import { CONSOLE_SETTINGS, isOrigin } from '../../shared/settings/console.ts';
import { readSetting } from '../../shared/settings/store.ts';
import { answer, type Exchange } from '../../storage/http/exchange.ts';
import type { Front } from '../../storage/http/server.ts';
import type { StorageNode } from '../../storage/node.ts';
import { assetNamed } from './assets.ts';
import { hostnameOf } from './browser-access.ts';

const FILES = new Map([
  ['/console/main.js', 'text/javascript; charset=utf-8'],
  ['/console/main.css', 'text/css; charset=utf-8'],
  ['/console/icon.svg', 'image/svg+xml'],
]);
const PAGES = new Set(['/', '/console', '/console/']);
/** Enough for the console to go on when a node is down, without a policy as long as the cluster. */
const MAX_NODES_OFFERED = 8;

const policyFor = (scsp: string[]): string =>
  [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    // A policy cannot name an IPv6 address, so there it names the port alone.
    ...["connect-src 'self'", 'form-action', 'frame-src'].map((rule) =>
      [rule, ...scsp].join(' ').replace(/\[.*?\]/g, '*'),
    ),
    "base-uri 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; ');

/** This process's own ports, or in the supervisor of several nodes, theirs. */
async function nearbyUrls({ urls, services }: StorageNode): Promise<ClientUrls[]> {
  if (urls?.scsp) return [urls];
  const online = (await listMembers(services)).filter((member) => isOnline(member, services.clock.now()));
  return online.slice(0, MAX_NODES_OFFERED).map((member) => member.urls ?? {});
}

async function servePage(node: StorageNode, exchange: Exchange): Promise<void> {
  const { services } = node;
  const [page, nearby, configured] = await Promise.all([
    assetNamed('index.html'),
    nearbyUrls(node),
    readSetting(services, CONSOLE_SETTINGS.scspUrl),
  ]);
  // A node may listen on a wildcard. The name by which the browser came here is one that works for it.
  const hostname = hostnameOf(exchange.record.header('host'));
  const reachable = (port: keyof ClientUrls): string[] =>
    nearby.flatMap((urls) => urls[port]?.replace(/\/\/.*:/, () => `//${hostname}:`) ?? []).filter(isOrigin);
  const scsp = configured ? [configured] : reachable('scsp');
  const facts = { cluster: services.cluster.name, scsp, s3: configured ? undefined : reachable('s3')[0] };
  const headers = {
    'Content-Type': 'text/html; charset=utf-8',
    'Content-Security-Policy': policyFor(scsp),
    'Cache-Control': 'no-store',
    'Cross-Origin-Opener-Policy': 'same-origin',
    // With less, a download's form would not say which origin it comes from.
    'Referrer-Policy': 'strict-origin',
  };
  const html = page.bytes.toString().replace('SITE', encodeURIComponent(JSON.stringify(facts)));
  answer(exchange, 200, headers, html);
}

async function serveFile(exchange: Exchange, type: string): Promise<void> {
  const { path, record } = exchange;
  const { bytes, gzipped, etag } = await assetNamed(path.slice('/console/'.length));
  const headers = { 'Content-Type': type, 'Cache-Control': 'no-cache', Etag: etag, Vary: 'Accept-Encoding' };
  if (record.header('if-none-match') === etag) return answer(exchange, 304, headers);
  if (!/\bgzip\b(?!;q=0(?![.\d]*[1-9]))/.test(record.header('accept-encoding') ?? ''))
    return answer(exchange, 200, headers, bytes);
  answer(exchange, 200, { ...headers, 'Content-Encoding': 'gzip' }, gzipped);
}

/** Adds the web console to the admin port. */
export const withConsole = (front: Front, node: StorageNode): Front => ({
  refuse: front.refuse,
  async serve(exchange) {
    const { path, record, response } = exchange;
    const type = FILES.get(path);
    if (!type && !PAGES.has(path)) return front.serve(exchange);
    record.traffic = 'management';
    if (record.method !== 'GET' && record.method !== 'HEAD') {
      throw new SkepError('methodNotAllowed', 'The console takes only GET, HEAD.', { headers: { Allow: 'GET, HEAD' } });
    }
    response.setHeader('X-Content-Type-Options', 'nosniff');
    return type ? serveFile(exchange, type) : servePage(node, exchange);
  },
});
