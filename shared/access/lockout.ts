import type { Context } from '../catalog/rows.ts';
import { ROOT } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import { FIRST_ADMIN } from '../identity/first-admin.ts';
import type { Directory, Idsys } from '../identity/idsys.ts';
import { askDirectory } from '../identity/ldap.ts';
import type { Principal } from '../identity/principal.ts';
import type { Services } from '../services.ts';
import { evaluate } from './evaluate.ts';
import { type Asking, factsOf } from './facts.ts';
import type { Policy } from './policy.ts';

const MAX_LOOK_UPS = 20;

export const rootUser = (name: string, groups: string[]): Principal => ({ name, groups, realm: ROOT, qualifier: '@' });

/** A directory cannot be listed, so whoever the policy names may be in it. The nameless one stands for its groups. */
function candidates(idsys: Idsys | undefined, policy: Policy | undefined): Principal[] {
  if (!idsys?.directory) return [...(idsys?.users ?? [])].map(([name, { groups = [] }]) => rootUser(name, groups));
  return (policy?.about('Administer', false) ?? []).flatMap(({ principals: { users, groups } }) => [
    rootUser('', [...groups.keys()]),
    ...[...users.keys()].map((name) => rootUser(name, [])),
  ]);
}

/** Whether a root user would administer the cluster under this policy, asking as `asking` does. */
export function wouldAdminister(root: Context, policy: Policy | undefined, asking: Asking, caller: Principal): boolean {
  const facts = factsOf(asking, 'Administer', () => undefined);
  const levels = [{ context: root, realm: ROOT, policy }];
  return evaluate({ caller, action: 'Administer', resource: '/', facts, levels }).allowed;
}

export const hasAdministrator = (
  root: Context,
  idsys: Idsys | undefined,
  policy: Policy | undefined,
  asking: Asking,
): boolean => candidates(idsys, policy).some((caller) => wouldAdminister(root, policy, asking, caller));

async function isInDirectory(services: Services, directory: Directory, { name, groups }: Principal): Promise<boolean> {
  if (name !== '') return (await askDirectory(services, directory, name)) !== undefined;
  // A group's members are not looked up. That the directory answers a search has to do.
  await askDirectory(services, directory, FIRST_ADMIN);
  return groups.length > 0 && directory.groupBase !== undefined;
}

/** Refuses a pair of root documents under which nobody could change them again. */
export async function requireAdministrator(
  services: Services,
  root: Context,
  idsys: Idsys | undefined,
  policy: Policy | undefined,
  asking: Asking,
): Promise<void> {
  const found = candidates(idsys, policy).filter((caller) => wouldAdminister(root, policy, asking, caller));
  for (const caller of found.slice(0, MAX_LOOK_UPS)) {
    if (!idsys?.directory || (await isInDirectory(services, idsys.directory, caller))) return;
  }
  throw new SkepError(
    'badDocument',
    'This would leave the cluster without an administrator. The root policy must allow the action * on the resource * to a user of the root identity document.',
  );
}

/** A plain request from this machine, for decisions that no request has asked for. */
export const operatorAsking = ({ clock }: Services, caller?: Principal): Asking => ({
  caller,
  port: 'admin',
  target: '/',
  secure: false,
  sourceIp: '127.0.0.1',
  startedAt: clock.now(),
  header: () => undefined,
});
