import { updateContext } from '../catalog/contexts.ts';
import { stageDocument } from '../catalog/documents.ts';
import { rootScope } from '../catalog/scope.ts';
import { randomHex } from '../ids.ts';
import type { Services } from '../services.ts';
import { IDSYS } from './authenticate.ts';
import { hashPassword } from './passwords.ts';

/** Gives a cluster without users its `admin`. Returns the password if it did. */
export async function ensureFirstAdmin(services: Services, given: string | undefined): Promise<string | undefined> {
  const root = await rootScope(services);
  if (root.context.documents[IDSYS.name]) return undefined;
  const password = given || randomHex(24);
  const users = { admin: { passwordHash: await hashPassword(password) } };
  const statement = {
    Sid: 'administrators',
    Effect: 'Allow',
    Principal: { user: ['admin'] },
    Action: '*',
    Resource: '*',
  };
  await updateContext(services, root, (context, batch) => {
    stageDocument(batch, context, IDSYS.name, { local: { users } });
    stageDocument(batch, context, 'policy.json', { Statement: [statement] });
  });
  return password;
}
