import { authorize } from '../../shared/access/authorize.ts';
import { rootScope } from '../../shared/catalog/scope.ts';
import { authenticate } from '../../shared/identity/authenticate.ts';
import type { RequestRecord } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';

/** Lets only the cluster's administrators through. A login that the front has checked is not checked again. */
export async function admitAdministrator(services: Services, record: RequestRecord): Promise<void> {
  const scope = await rootScope(services);
  if (!record.caller) await authenticate(services, scope, record);
  await authorize(services, record, { scope, action: 'Administer' });
}
