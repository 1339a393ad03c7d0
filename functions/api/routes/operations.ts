import type { Route } from '../route.ts';

export const OPERATION_ROUTES: Route[] = [];
