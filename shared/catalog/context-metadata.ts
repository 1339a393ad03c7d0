import { SkepError } from '../errors.ts';
import type { StoredHeaders } from '../headers.ts';
import { lifepointsOf } from '../lifepoints.ts';
import { checkProtectionHeaders } from '../nodes/policy.ts';
import { hasObjectLock } from '../s3/object-lock.ts';
import type { Services } from '../services.ts';
import { updateContext } from './contexts.ts';
import type { Context } from './rows.ts';
import type { Scope } from './scope.ts';
import { checkVersioningHeader, versioningIn } from './versioning.ts';

/** Refuses metadata that a tenant, domain or bucket could not act on. */
export function checkContextHeaders(headers: StoredHeaders): void {
  checkVersioningHeader(headers);
  checkProtectionHeaders(headers);
  lifepointsOf(headers);
}

/** `updateContext` for a change of metadata. It returns once every node writes by the new versioning. */
export async function reviseContext(
  services: Services,
  scope: Scope,
  change: (context: Context) => void,
): Promise<Scope> {
  let versioningChanged = false;
  const revised = await updateContext(services, scope, (context) => {
    const before = versioningIn(context);
    change(context);
    versioningChanged = versioningIn(context) !== before;
    if (versioningChanged && hasObjectLock(context) && versioningIn(context) !== 'enabled') {
      throw new SkepError('conflict', 'A bucket with object lock must keep Policy-Versioning: enabled.');
    }
  });
  if (versioningChanged) await services.leases.settle();
  return revised;
}
