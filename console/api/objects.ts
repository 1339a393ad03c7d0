import type { Place } from '../place.ts';
import { type Query, queryString } from '../route.ts';
import { ApiError, bearer, checkSession, fromWire } from './http.ts';
import { session } from './session.ts';
import { SITE } from './site.ts';

export interface ObjectRow {
  name: string;
  bytes: number;
  last_modified: string;
  hash: string;
  content_type?: string;
  deletemarker?: boolean;
}

export type ListingRow = ObjectRow | { subdir: string };

/** The one that last answered comes first. */
let addresses = SITE.scsp;
let downloads = 0;

/** Once a download has begun, it no longer needs its frame. */
const DOWNLOAD_START_MILLISECONDS = 300_000;

function targetOf([, domain, bucket = '']: Place, name?: string, query?: Query): string {
  const path = [bucket, name].flatMap((part) => (part === undefined ? [] : encodeURIComponent(part))).join('/');
  return `/${path}${queryString({ ...query, domain })}`;
}

const callUrl = (address: string | undefined, target: string): string =>
  `${address}/_admin/browser/call${queryString({ target })}`;

const unreachable = (): ApiError =>
  new ApiError(
    0,
    `The SCSP port did not answer${addresses[0] ? ` at ${addresses[0]}` : ''}. Reload the page if a node has just started. ` +
      'Behind a proxy, an administrator sets console.scspUrl and console.origins.',
  );

async function refusal(status: number, text: string | null): Promise<ApiError> {
  if (status === 401) await checkSession();
  return new ApiError(status, text ? fromWire(text) : `The server answered ${status}.`);
}

/** Only a read goes on to the next node, because a change without an answer may still have been made. */
async function scsp(method: string, target: string): Promise<Response> {
  for (const address of method === 'DELETE' ? addresses.slice(0, 1) : addresses) {
    const options = { method, headers: bearer(), credentials: 'omit', cache: 'no-store' } as const;
    const reply = await fetch(callUrl(address, target), options).catch(() => undefined);
    if (!reply) continue;
    addresses = [address, ...addresses.filter((other) => other !== address)];
    if (reply.ok) return reply;
    throw await refusal(reply.status, reply.headers.get('Castor-System-Error-Text'));
  }
  throw unreachable();
}

/** `filters` are as a query string has them, percent-encoded. */
export async function listObjects<Row = ListingRow>(
  place: Place,
  query: Query,
  filters: string[] = [],
): Promise<{ rows: Row[]; next?: string }> {
  const reply = await scsp('GET', [targetOf(place, undefined, { format: 'json', ...query }), ...filters].join('&'));
  const marker = reply.headers.get('Skep-Next-Marker');
  return { rows: await reply.json(), next: marker ? decodeURIComponent(marker) : undefined };
}

export async function headersOf(place: Place, name: string, version?: string): Promise<Map<string, string>> {
  const { headers } = await scsp('HEAD', targetOf(place, name, { version }));
  return new Map([...headers].map(([header, value]) => [header, fromWire(value)]));
}

export const deleteObject = (place: Place, name: string, version?: string): Promise<unknown> =>
  scsp('DELETE', targetOf(place, name, { version }));

/** The browser streams the answer to disk. It never enters this page. */
export async function download(place: Place, name: string, version?: string): Promise<void> {
  // The page cannot read the answer to the form, so this finds what there is to refuse.
  await headersOf(place, name, version);
  // Sent from the page itself, the form would count as leaving it, and interrupt uploads.
  const frame = Object.assign(document.createElement('iframe'), { name: `download-${++downloads}`, hidden: true });
  frame.setAttribute('sandbox', 'allow-downloads');
  setTimeout(() => frame.remove(), DOWNLOAD_START_MILLISECONDS);
  const form = Object.assign(document.createElement('form'), {
    method: 'POST',
    target: frame.name,
    action: `${addresses[0]}/_admin/browser/download`,
  });
  const fields = { token: session.value?.token, target: targetOf(place, name, { version }) };
  for (const [field, value] of Object.entries(fields)) {
    form.append(Object.assign(document.createElement('input'), { type: 'hidden', name: field, value }));
  }
  document.body.append(frame, form);
  form.submit();
  form.remove();
}

interface Transfer {
  headers: Record<string, string>;
  signal: AbortSignal;
  progress(sentBytes: number): void;
}

/** By XMLHttpRequest, because fetch does not report how much it has sent. */
export function upload(place: Place, name: string, file: File, { headers, signal, progress }: Transfer): Promise<void> {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open('POST', callUrl(addresses[0], targetOf(place, name)));
    const all = { 'Content-Type': file.type || 'application/octet-stream', ...headers, ...bearer() };
    for (const [header, value] of Object.entries(all)) request.setRequestHeader(header, value);
    request.upload.onprogress = ({ loaded }) => progress(loaded);
    request.onload = async () =>
      request.status === 201
        ? resolve()
        : reject(await refusal(request.status, request.getResponseHeader('Castor-System-Error-Text')));
    request.onerror = () => reject(unreachable());
    request.onabort = () => reject(new Error('Cancelled.'));
    signal.addEventListener('abort', () => request.abort());
    request.send(file);
  });
}
