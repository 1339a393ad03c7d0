import { readSecret } from '../../shared/engines/secrets-manager.ts';
import { ensureFirstAdmin } from '../../shared/identity/first-admin.ts';
import type { Services } from '../../shared/services.ts';
import { required } from './environment.ts';

/** Gives a new cluster its `admin`, with the password that the stack generated. */
export async function bootstrapAdmin(services: Services): Promise<void> {
  await ensureFirstAdmin(services, await readSecret(required('SKEP_ADMIN_PASSWORD_SECRET')));
}
