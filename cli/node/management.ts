import { createManagementApi } from '../../functions/api/app.ts';
import { createForwarder } from '../../shared/forwarding/forwarder.ts';
import type { ManagementFetch } from '../../shared/management.ts';
import type { Services } from '../../shared/services.ts';

/** The deployed management API if there is one, and otherwise the same app in this process. */
export const managementFor = (services: Services, apiUrl: string | undefined): ManagementFetch =>
  apiUrl ? createForwarder(services, apiUrl) : createManagementApi(services);
