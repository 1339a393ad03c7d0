import { type Action, spellingsOf } from './actions.ts';
import type { Statement } from './policy.ts';

const FEW_STATEMENTS = 8;
const MAX_LISTS_REMEMBERED = 512;

/** A user's name and groups, folded. */
interface Named {
  name: string;
  groups: string[];
}

/** Keeps the cost of a long policy near that of a short one. Every list has its Denys first. */
export interface StatementIndex {
  /** The statements that speak of an action. */
  about(action: Action, inBucket: boolean): Statement[];
  /** Those of them that could apply to a user and a resource. Whether they do remains to be checked. */
  candidates(action: Action, inBucket: boolean, user: Named | undefined, resource: string | undefined): Statement[];
}

const couldName = ({ principals, notPrincipal }: Statement, user: Named | undefined): boolean =>
  !user ||
  notPrincipal ||
  principals.anyUser ||
  [user.name, '*'].some((each) => principals.users.has(each)) ||
  [...user.groups, '*'].some((each) => principals.groups.has(each));

export function indexStatements(statements: Statement[]): StatementIndex {
  const denysFirst = statements.toSorted((a, b) => Number(a.allows) - Number(b.allows));
  const [outside, inside] = [new Map<Action, Statement[]>(), new Map<Action, Statement[]>()];
  function about(action: Action, inBucket: boolean): Statement[] {
    const known = inBucket ? inside : outside;
    let found = known.get(action);
    if (!found) {
      const spellings = spellingsOf(action, inBucket);
      found = denysFirst.filter((each) => (action === 'Administer' ? each.total : each.coversAction(spellings)));
      known.set(action, found);
    }
    return found;
  }

  const folders = new Map(statements.flatMap((each) => each.folders).map((folder, number) => [folder, number]));
  const lengths = [...new Set([...folders.keys()].map(({ length }) => length))].sort((a, b) => b - a);
  /** The number of the deepest named folder that holds a resource. All resources with one number are in the same ones. */
  function placeOf(resource: string): number {
    for (const length of lengths) {
      const number = resource[length - 1] === '/' ? folders.get(resource.slice(0, length)) : undefined;
      if (number !== undefined) return number;
    }
    return -1;
  }

  const remembered = new Map<string, Statement[]>();
  return {
    about,
    candidates(action, inBucket, user, resource) {
      const all = about(action, inBucket);
      if (all.length <= FEW_STATEMENTS) return all;
      const place = resource === undefined ? 'all' : placeOf(resource);
      const key = `${action} ${inBucket} ${place}${user ? `\n${user.name}\n${user.groups.join('\n')}` : ''}`;
      let found = remembered.get(key);
      if (!found) {
        const couldCover = (each: Statement): boolean => each.folders.some((at) => resource?.startsWith(at) ?? true);
        found = all.filter((each) => couldName(each, user) && couldCover(each));
        if (remembered.size >= MAX_LISTS_REMEMBERED) remembered.clear();
        remembered.set(key, found);
      }
      return found;
    },
  };
}
