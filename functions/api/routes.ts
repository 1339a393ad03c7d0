import type { Route } from './route.ts';
import { CONTEXT_ROUTES } from './routes/contexts.ts';
import { SETTING_ROUTES } from './routes/settings.ts';

export const ROUTES: Route[] = [...CONTEXT_ROUTES, ...SETTING_ROUTES];
