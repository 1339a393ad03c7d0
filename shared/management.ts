import type { SkepError } from './errors.ts';
import type { RequestRecord } from './request-record.ts';

export const MANAGEMENT_BASE = '/_admin/manage';

export const isManagementPath = (path: string): boolean =>
  path === MANAGEMENT_BASE || path.startsWith(`${MANAGEMENT_BASE}/`);

/** How a node reaches the management API: the app itself on one machine, a forwarder in a cluster. */
export type ManagementFetch = (request: Request, record: RequestRecord) => Promise<Response>;

export interface Outcome {
  message: string;
  code: string;
  errors: string[];
}

export const refusalBody = (error: SkepError): Outcome => ({
  message: error.message,
  code: error.apiCode,
  errors: error.detail.fields ?? [],
});
