import type { Route } from '../route.ts';

export const METERING_ROUTES: Route[] = [];
