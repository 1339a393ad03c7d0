import type { Route } from '../route.ts';

export const FEED_ROUTES: Route[] = [];
