import { POLICY, type StoredPolicy } from '../access/policy.ts';
import { updateContext } from '../catalog/contexts.ts';
import { stageDocument } from '../catalog/documents.ts';
import { rootScope } from '../catalog/scope.ts';
import { randomHex } from '../ids.ts';
import type { Services } from '../services.ts';
import { DEFAULT_COOKIE, DEFAULT_TOKEN_PATH, IDSYS } from './idsys.ts';
import { hasIdsys } from './realms.ts';
import { sealIdsys } from './store-idsys.ts';

export const FIRST_ADMIN = 'admin';
export const TOKEN_FIELDS = { cookieName: DEFAULT_COOKIE, tokenPath: DEFAULT_TOKEN_PATH };

export const administratorStatement = (name: string): object => ({
  Sid: 'administrators',
  Effect: 'Allow',
  Principal: { user: [name] },
  Action: '*',
  Resource: '*',
});

export const policyOf = (statements: object[], bound: StoredPolicy['bound'] = {}): StoredPolicy => ({
  source: JSON.stringify({ Version: '2012-10-17', Statement: statements }, null, 2),
  bound,
});

/** Gives a cluster without users its `admin`. Returns the password if it did. */
export async function ensureFirstAdmin(services: Services, given: string | undefined): Promise<string | undefined> {
  const root = await rootScope(services);
  if (hasIdsys(root.context)) return undefined;
  const password = given || randomHex(24);
  const local = { ...TOKEN_FIELDS, users: { [FIRST_ADMIN]: { password } } };
  const idsys = await sealIdsys(services, root.context, { local }, undefined);
  let first = false;
  await updateContext(services, root, (context, batch) => {
    // Nodes of a new cluster start together.
    first = !hasIdsys(context);
    if (!first) return;
    stageDocument(batch, context, IDSYS.name, idsys);
    if (context.documents[POLICY.name]) return;
    stageDocument(batch, context, POLICY.name, policyOf([administratorStatement(FIRST_ADMIN)]));
  });
  return first ? password : undefined;
}
