import { text } from 'node:stream/consumers';
import { messageOf } from '../../shared/errors.ts';
import { toWire } from '../../shared/headers.ts';
import { callServer } from '../../shared/http-client.ts';
import { MANAGEMENT_BASE, type Outcome } from '../../shared/management.ts';
import { askSecret } from './terminal.ts';

export const DEFAULT_URL = 'http://127.0.0.1:8091';
const PAGE_ROWS = 1000;

export type Row = Record<string, unknown>;

interface Sending {
  query?: Record<string, string | undefined>;
  headers?: Record<string, string | undefined>;
  json?: unknown;
  body?: Buffer;
}

/** Calls the management API, and returns its JSON, or its text where it is not JSON. A refusal throws its message. */
export type Api = <T = Row>(method: string, path: string, sending?: Sending) => Promise<T>;

const given = (values: Record<string, string | undefined> = {}): [string, string][] =>
  Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, value]]));

/** An unqualified name means a root user, even on the path of a tenant that has users of its own. */
export const basicLogin = (user: string, password: string): string =>
  `Basic ${Buffer.from(`${/[@+]/.test(user) ? user : `${user}@`}:${password}`).toString('base64')}`;

export function cleanUrl(url: string): string {
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
    throw new Error(`"${url}" is not an address such as ${DEFAULT_URL}.`);
  return url.replace(/\/+$/, '');
}

export function apiAt(url: string, authorization: string): Api {
  return async <T>(method: string, path: string, { query, headers, json, body }: Sending = {}): Promise<T> => {
    const search = new URLSearchParams(given(query)).toString();
    const content = json === undefined ? body : JSON.stringify(json);
    const [{ statusCode: status = 0, headers: head }, answerText] = await callServer({
      method,
      url: `${url}${path}${search && `?${search}`}`,
      headers: { authorization, ...Object.fromEntries(given(headers).map(([name, value]) => [name, toWire(value)])) },
      body: content === undefined ? undefined : Buffer.from(content),
    })
      .then(async (response) => [response, await text(response)] as const)
      .catch((error: unknown) => {
        throw new Error(`Cannot reach Skep at ${url}: ${messageOf(error)}. Is it running, and is that its admin port?`);
      });
    const answer = head['content-type']?.includes('json') ? JSON.parse(answerText) : answerText;
    if (status < 300) return answer;
    const { message = `${url} answered ${status}. Is that its admin port?`, errors = [] }: Partial<Outcome> = answer;
    const unsaid = errors.filter((line) => !message.includes(line)).map((line) => `\n  ${line}`);
    const hint = status === 401 && authorization.startsWith('Bearer') ? ' Run skep login.' : '';
    throw new Error(message + hint + unsaid.join(''));
  };
}

/** `withPassword` asks the logged-in user for their password, for what a token may not do. */
export async function connect(withPassword = false): Promise<Api> {
  const { SKEP_URL, SKEP_USER, SKEP_PASSWORD } = process.env;
  const saved = SKEP_URL && SKEP_PASSWORD ? undefined : await (await import('./login-file.ts')).readLogin();
  const url = cleanUrl(SKEP_URL || saved?.url || DEFAULT_URL);
  if (SKEP_PASSWORD) return apiAt(url, basicLogin(SKEP_USER || 'admin', SKEP_PASSWORD));
  if (SKEP_USER) throw new Error('SKEP_USER is set, but SKEP_PASSWORD is not.');
  // A token goes only to the server that made it.
  if (saved?.url !== url)
    throw new Error(`You are not logged in to ${url}. Run skep login, or set SKEP_USER and SKEP_PASSWORD.`);
  if (withPassword) return apiAt(url, basicLogin(saved.user, await askSecret(`The password of ${saved.user}`)));
  return apiAt(url, `Bearer ${saved.token}`);
}

/** Every page of a list. */
export async function listAll(api: Api, path: string, markerField: string): Promise<Row[]> {
  const rows: Row[] = [];
  for (let more = true; more; ) {
    const page = await api<Row[]>('GET', path, {
      query: { size: `${PAGE_ROWS}`, marker: rows.at(-1)?.[markerField] as string },
    });
    rows.push(...page);
    more = page.length === PAGE_ROWS;
  }
  return rows;
}

/** One of the collections under /api/storage. */
export const storageList = async <T = Row>(api: Api, name: string): Promise<T[]> =>
  (await api<{ _embedded: Record<string, T[]> }>('GET', `/api/storage/${name}`))._embedded[name] ?? [];

/** One step of a path. An empty or dotted name would be resolved away, and the request would act on what is above. */
export function segment(name = ''): string {
  if (/^\.{0,2}$/.test(name)) throw new Error(`"${name}" cannot be used as a name.`);
  return encodeURIComponent(name);
}

const LEVELS = ['tenant', 'domain', 'bucket'];

/** The path of a place written as `tenant`, `tenant/domain` or `tenant/domain/bucket`. Nothing, or `/`, is the cluster. */
export function pathOf(place = '', depths: number[] = [0, 1, 2, 3]): string {
  const names = place.split('/').filter(Boolean);
  if (!depths.includes(names.length)) {
    const forms = depths.map((depth) => LEVELS.slice(0, depth).join('/') || '/');
    throw new Error(`"${place}" is not of the form ${forms.join(' or ')}.`);
  }
  return MANAGEMENT_BASE + names.map((name, depth) => `/${LEVELS[depth]}s/${segment(name)}`).join('');
}
