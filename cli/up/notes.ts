import { rootScope } from '../../shared/catalog/scope.ts';
import { messageOf } from '../../shared/errors.ts';
import { readMembers } from '../../shared/nodes/members.ts';
import { spreadFor } from '../../shared/nodes/placement.ts';
import { policyOf } from '../../shared/nodes/policy.ts';
import { heldProblem } from '../../shared/nodes/status.ts';
import { piecesFor, protectionFor } from '../../shared/nodes/wish.ts';
import type { Services } from '../../shared/services.ts';
import { checkPlan } from '../../storage/blobs/write-set.ts';
import { StorageNode } from '../../storage/node.ts';
import type { NodePlan } from './layout.ts';

/** What is wrong with this machine's volumes. With none left there is nothing to run on. */
export async function volumeProblems(
  services: Services,
  plans: NodePlan[],
): Promise<{ problems: string[]; usable: boolean }> {
  const mine = (await readMembers(services.table)).filter(({ id }) => plans.some(({ node }) => node.id === id));
  const problems = mine.flatMap(({ refused, volumes }) => [
    ...refused.map(({ problem }) => problem),
    ...volumes.filter(({ held }) => held).map(({ path }) => heldProblem(path)),
  ]);
  return { problems, usable: mine.some(({ volumes }) => volumes.length > 0) };
}

/** What an operator should hear of the cluster's policy at the start, and not from the first write that fails. */
export async function policyNotes(services: Services, nodes: number): Promise<string[]> {
  const policy = await policyOf(services, await rootScope(services));
  const notes =
    nodes === 1 && policy.replicas.default === 1 ? ['It has one node, and so keeps one copy of each object.'] : [];
  for (const [which, size] of [
    ['Writes', 1],
    ['Writes of large objects', undefined],
  ] as const) {
    const protection = protectionFor(policy, size, undefined);
    const required = protection.coding ? piecesFor(protection) : policy.replicas.min;
    try {
      const plan = { protection, spread: spreadFor(policy.level, protection.coding), required };
      await checkPlan(new StorageNode('supervisor', services), plan, 0);
    } catch (error) {
      return [...notes, `${which} will be refused. ${messageOf(error)}`];
    }
  }
  return notes;
}
