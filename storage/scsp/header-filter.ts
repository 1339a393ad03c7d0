import type { OutgoingHttpHeaders } from 'node:http';
import { OBJECT_SETTINGS } from '../../shared/settings/objects.ts';
import type { Settings } from '../../shared/settings/store.ts';
import type { Exchange } from '../http/exchange.ts';

/** Swarm's list, and two more: without them a page would leave its sandbox, and a client could not log in. */
const ESSENTIAL = new Set([
  'allow',
  'authentication-info',
  'authorization',
  'cache-control',
  'connection',
  'content-length',
  'content-md5',
  'content-range',
  'content-type',
  'date',
  'expires',
  'keep-alive',
  'location',
  'server',
  'trailer',
  'transfer-encoding',
  'content-security-policy',
  'www-authenticate',
]);

/** Filters whatever head this GET or HEAD ends up with: an object's, a listing's or an error's. */
export function filterResponseHeaders({ response }: Exchange, setting: Settings): void {
  const mode = setting(OBJECT_SETTINGS.filterResponseHeaders);
  if (mode === 'none') return;
  const keepListed = mode === 'whitelist';
  const names = setting(OBJECT_SETTINGS[keepListed ? 'filterResponseWhitelist' : 'filterResponseBlacklist']);
  const listed = new Set(names.map((name) => name.toLowerCase()));
  const stays = (name: string): boolean => ESSENTIAL.has(name) || listed.has(name) === keepListed;
  const writeHead = response.writeHead.bind(response);
  const filtered = (status: number, headers: OutgoingHttpHeaders = {}): unknown => {
    for (const name of response.getHeaderNames()) if (!stays(name)) response.removeHeader(name);
    const kept = Object.entries(headers).filter(([name]) => stays(name.toLowerCase()));
    return writeHead(status, { ...Object.fromEntries(kept), 'Castor-System-Headers-Filtered': 'True' });
  };
  Object.assign(response, { writeHead: filtered });
}
