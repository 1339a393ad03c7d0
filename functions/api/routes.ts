import type { Route } from './route.ts';
import { CONTEXT_ROUTES } from './routes/contexts.ts';
import { DELETED_ROUTES } from './routes/deleted.ts';
import { DOCUMENT_ROUTES } from './routes/documents.ts';
import { EXPLAIN_ROUTES } from './routes/explain.ts';
import { FEED_ROUTES } from './routes/feeds.ts';
import { NODE_ROUTES } from './routes/nodes.ts';
import { openApiRoute } from './routes/openapi.ts';
import { OPERATION_ROUTES } from './routes/operations.ts';
import { QUOTA_ROUTES } from './routes/quotas.ts';
import { SETTING_ROUTES } from './routes/settings.ts';
import { TOKEN_ROUTES } from './routes/tokens.ts';
import { USAGE_ROUTES } from './routes/usage.ts';
import { USER_ROUTES } from './routes/users.ts';

export const ROUTES: Route[] = [
  openApiRoute(() => ROUTES),
  ...CONTEXT_ROUTES,
  ...DOCUMENT_ROUTES,
  ...USER_ROUTES,
  ...TOKEN_ROUTES,
  ...EXPLAIN_ROUTES,
  ...SETTING_ROUTES,
  ...FEED_ROUTES,
  ...USAGE_ROUTES,
  ...QUOTA_ROUTES,
  ...DELETED_ROUTES,
  ...OPERATION_ROUTES,
  ...NODE_ROUTES,
];
