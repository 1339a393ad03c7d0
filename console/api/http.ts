import { KINDS, type Place } from '../place.ts';
import { type Query, queryString } from '../route.ts';
import { endSession, session } from './session.ts';

export class ApiError extends Error {
  /** 0 if there was no answer. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

interface Options {
  query?: Query;
  headers?: Record<string, string>;
  json?: unknown;
  body?: string;
}

/** A browser sends and reads header values as Latin-1, and Skep means UTF-8. */
export const toWire = (text: string): string =>
  Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join('');
export const fromWire = (wire: string): string =>
  new TextDecoder().decode(Uint8Array.from(wire, (character) => character.charCodeAt(0)));

export const basic = (user: string, password: string): Record<string, string> => ({
  Authorization: `Basic ${btoa(toWire(`${user}:${password}`))}`,
});
export const bearer = (): Record<string, string> => ({ Authorization: `Bearer ${session.value?.token}` });

/** A path of the management API, under a place. Each further part is one segment, or for `a/b` give two. */
export const at = (place: Place, ...parts: string[]): string =>
  [
    '/_admin/manage',
    ...[...place.flatMap((name, level) => [`${KINDS[level + 1]}s`, name]), ...parts].map(segment),
  ].join('/');

function segment(name: string): string {
  // A browser would resolve these, and the request would reach another route.
  if (['', '.', '..'].includes(name)) throw new ApiError(400, `"${name}" cannot be used as a name.`);
  return encodeURIComponent(name);
}

export const storage = (...parts: (string | number)[]): string =>
  `/api/storage/${parts.map(String).map(segment).join('/')}`;

/** A refusal of the session's token may mean that it has ended. Only the server can tell. */
export async function checkSession(): Promise<void> {
  const token = session.value?.token;
  const reply = await fetch(at([], 'whoami'), { headers: bearer(), credentials: 'omit' }).catch(() => undefined);
  if (reply?.status === 401 && session.value?.token === token) endSession('Your session has ended. Sign in again.');
}

export async function send(
  method: string,
  path: string,
  { query, headers, json, body }: Options = {},
): Promise<Response> {
  const content = json === undefined ? body : JSON.stringify(json);
  const reply = await fetch(path + queryString(query), {
    method,
    // Cookies are shared between ports, so users' pages could set or use them.
    credentials: 'omit',
    headers: {
      ...bearer(),
      'X-Requested-With': 'console',
      ...(content && { 'Content-Type': 'application/json' }),
      ...headers,
    },
    body: content,
  }).catch(() => {
    throw new ApiError(0, 'Skep did not answer. Check that it is running, and try again.');
  });
  if (reply.ok) return reply;
  if (reply.status === 401 && !headers?.Authorization) await checkSession();
  const refusal: { message?: string } = await reply.json().catch(() => ({}));
  throw new ApiError(reply.status, refusal.message ?? `The server answered ${reply.status} ${reply.statusText}.`);
}

export const call = async <T = { message: string }>(method: string, path: string, options?: Options): Promise<T> =>
  (await send(method, path, options)).json();

export const get = <T>(path: string, query?: Query): Promise<T> => call<T>('GET', path, { query });

/** Makes a change, and gives the server's own words for it. */
export const change = async (method: string, path: string, options?: Options): Promise<string> =>
  (await call(method, path, options)).message;

/** For `catch`: these statuses are an answer, and not a failure. */
export const unless =
  (...statuses: number[]) =>
  (error: unknown): undefined => {
    if (error instanceof ApiError && statuses.includes(error.status)) return undefined;
    throw error;
  };

/** For what a page can do without, if the user may not see it. */
export const ifAllowed = <T>(asked: Promise<T>): Promise<T | undefined> => asked.catch(unless(401, 403));
