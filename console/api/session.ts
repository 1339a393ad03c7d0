import type { Place } from '../place.ts';
import { Store } from '../store.ts';

export interface Session {
  token: string;
  /** The qualified name, which is a login that works everywhere. */
  user: string;
  name: string;
  administrator: boolean;
  /** Where the token was made. The console shows nothing above it. */
  top: Place;
  tokenId: string;
}

const KEY = 'skep.session';

/** Kept in the tab's session storage, which unlike a cookie belongs to this port alone. */
export const session = new Store<Session | undefined>(JSON.parse(sessionStorage.getItem(KEY) ?? 'null') ?? undefined);
export const farewell = new Store('');

export function beginSession(begun: Session): void {
  sessionStorage.setItem(KEY, JSON.stringify(begun));
  farewell.set('');
  session.set(begun);
}

export function endSession(reason = ''): void {
  sessionStorage.removeItem(KEY);
  farewell.set(reason);
  session.set(undefined);
}
