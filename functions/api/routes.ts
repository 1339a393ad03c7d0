import type { Route } from './route.ts';
import { CONTEXT_ROUTES } from './routes/contexts.ts';
import { FEED_ROUTES } from './routes/feeds.ts';
import { METERING_ROUTES } from './routes/metering.ts';
import { NODE_ROUTES } from './routes/nodes.ts';
import { OPERATION_ROUTES } from './routes/operations.ts';
import { SETTING_ROUTES } from './routes/settings.ts';

export const ROUTES: Route[] = [
  ...CONTEXT_ROUTES,
  ...SETTING_ROUTES,
  ...FEED_ROUTES,
  ...METERING_ROUTES,
  ...OPERATION_ROUTES,
  ...NODE_ROUTES,
];
