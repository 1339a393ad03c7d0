import type { Route } from '../route.ts';
import { QUOTA_ROUTES } from './quotas.ts';
import { USAGE_ROUTES } from './usage.ts';

export const METERING_ROUTES: Route[] = [...USAGE_ROUTES, ...QUOTA_ROUTES];
