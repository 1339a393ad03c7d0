import type { Context } from '../catalog/rows.ts';
import { ROOT } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import type { Idsys } from '../identity/idsys.ts';
import type { Principal } from '../identity/principal.ts';
import type { Services } from '../services.ts';
import { evaluate } from './evaluate.ts';
import { type Asking, factsOf } from './facts.ts';
import type { Policy } from './policy.ts';

export const rootUser = (name: string, groups: string[]): Principal => ({ name, groups, realm: ROOT, qualifier: '@' });

/** A directory cannot be listed, so whoever the policy names is taken to be in it. */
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

/** Refuses a pair of root documents under which nobody could change them again. */
export function requireAdministrator(...documentsAndAsking: Parameters<typeof hasAdministrator>): void {
  if (hasAdministrator(...documentsAndAsking)) return;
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
