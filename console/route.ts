import type { Place } from './place.ts';
import { Store } from './store.ts';

export type Query = Record<string, string | number | undefined>;

/** `#/page/tenant/domain/bucket?query`. A fragment never reaches a server or its logs. */
export interface Route {
  page: string;
  place: Place;
  query: URLSearchParams;
}

export function queryString(query: Query = {}): string {
  const pairs = Object.entries(query).filter(([, value]) => value !== undefined && value !== '');
  const text = pairs.map((pair) => pair.map((part) => encodeURIComponent(part ?? '')).join('=')).join('&');
  return text && `?${text}`;
}

export const linkTo = (page: string, place: Place, query?: Query): string =>
  `#/${[page, ...place].map(encodeURIComponent).join('/')}${queryString(query)}`;

/** The first page of a tenant, domain or bucket. */
export const homeOf = (place: Place): string => linkTo(place.length === 3 ? 'objects' : 'contents', place);

export function go(link: string): void {
  location.hash = link;
}

function currentRoute(): Route {
  const [, path = '', search] = /^#\/([^?]*)(.*)$/.exec(location.hash) ?? [];
  try {
    const [page = '', ...place] = path.split('/').filter(Boolean).map(decodeURIComponent);
    return { page, place, query: new URLSearchParams(search) };
  } catch {
    return { page: path, place: [], query: new URLSearchParams() };
  }
}

export const route = new Store(currentRoute());
addEventListener('hashchange', () => route.set(currentRoute()));

/** For an event that comes late, such as a dialog's `close`: by then the user may be on the way to another page. */
export function goUnlessLeft(link: string): void {
  if (location.hash.split('?')[0] === link.split('?')[0]) go(link);
}
