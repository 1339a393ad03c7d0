import type { Context, ContextKind } from '../catalog/rows.ts';
import { ROOT } from '../catalog/scope.ts';
import { foldName, type Principal } from '../identity/principal.ts';
import type { Action } from './actions.ts';
import type { Facts } from './conditions.ts';
import { isPublic, type Names, type Policy, type Statement } from './policy.ts';

/** One context on the way from the root to what is asked for. */
export interface Level {
  context: Context;
  /** The identity system in force here, which is what an unqualified name means. */
  realm: string;
  policy?: Policy;
  /** Those of the policy's `+tenant` and `@domain` qualifiers that stand for the caller's identity system. */
  foreign?: { allow: string[]; deny: string[] };
}

export interface Question {
  caller: Principal | undefined;
  action: Action;
  /** `/`, `/bucket` or `/bucket/name`. */
  resource: string;
  /** It is about all the objects in that resource at once. */
  everyObject?: boolean;
  facts: Facts;
  /** From the root down. */
  levels: Level[];
  /** The bucket's public access block takes public grants away. */
  restrictPublic?: boolean;
}

export interface Decision {
  allowed: boolean;
  ground: 'statement' | 'owner' | 'acl' | 'nothing' | 'blocked' | 'tokenScope' | 'notDomainOwner';
  level?: ContextKind;
  sid?: string;
}

const NOTHING: Decision = { allowed: false, ground: 'nothing' };

/** The caller's name and groups folded, as policies hold them. */
interface Asker {
  realm: string;
  name: string;
  groups: string[];
}

function lists(names: Names, name: string, { realm }: Asker, level: Level, allows: boolean): boolean {
  const qualifiers = names.get(name);
  if (!qualifiers) return false;
  for (const qualifier of qualifiers) {
    if (qualifier === '' ? realm === level.realm : qualifier === '@' && realm === ROOT) return true;
    if (level.foreign?.[allows ? 'allow' : 'deny'].includes(qualifier)) return true;
  }
  return false;
}

function namesCaller({ principals, allows, notPrincipal }: Statement, asker: Asker | undefined, level: Level): boolean {
  if (!asker) return principals.anonymous;
  if (principals.anyUser) return true;
  const { users, groups } = principals;
  // Being excepted from a Deny is a grant, and is matched as strictly as one.
  const grants = allows || notPrincipal;
  if (lists(users, asker.name, asker, level, grants) || lists(users, '*', asker, level, grants)) return true;
  if (groups.size === 0 || asker.groups.length === 0) return false;
  return (
    lists(groups, '*', asker, level, grants) || asker.groups.some((name) => lists(groups, name, asker, level, grants))
  );
}

function applies(statement: Statement, question: Question, asker: Asker | undefined, level: Level): boolean {
  const { action, resource, facts } = question;
  if (question.everyObject) {
    const bucket = resource.slice(1) || undefined;
    return (
      namesCaller(statement, asker, level) !== statement.notPrincipal && statement.decidesEveryObject(bucket, facts)
    );
  }
  // A bucket is made in its domain, so a statement may name either.
  if (!statement.coversResource(resource)) {
    if (action !== 'CreateBucket' && action !== 's3:CreateBucket') return false;
    if (!statement.text.Resource || !statement.coversResource('/')) return false;
  }
  if (namesCaller(statement, asker, level) === statement.notPrincipal) return false;
  return statement.conditions.every((holds) => holds(facts));
}

export const owns = (caller: Principal | undefined, { context: { owner }, realm }: Level): boolean =>
  caller !== undefined && owner?.name === caller.name && (owner.realm || realm) === caller.realm;

function weigh(question: Question, caller: Principal | undefined, levels: Level[]): Decision {
  const asker = caller && {
    realm: caller.realm,
    name: foldName(caller.name),
    groups: caller.groups.map(foldName),
  };
  const { action } = question;
  const resource = question.everyObject ? undefined : question.resource;
  const inBucket = question.levels.at(-1)?.context.kind === 'bucket';
  const outsider = !caller || !levels.some(({ realm }) => realm === caller.realm);
  let decision = NOTHING;
  for (const level of levels) {
    const { kind } = level.context;
    for (const statement of level.policy?.candidates(action, inBucket, asker, resource) ?? []) {
      // Denys come first, so once something allows there is nothing more to learn from this level.
      if (statement.allows && decision.allowed) break;
      if (!applies(statement, question, asker, level)) continue;
      const blocked = question.restrictPublic && outsider && isPublic(statement);
      const allowed = statement.allows && !blocked;
      decision = { allowed, ground: blocked ? 'blocked' : 'statement', level: kind, sid: statement.sid };
      if (!statement.allows) return decision;
    }
    if (!decision.allowed && owns(caller, level)) decision = { allowed: true, ground: 'owner', level: kind };
  }
  return decision;
}

/** The one access decision, for every protocol and for `explain`. It reads nothing but its argument. */
export function evaluate(question: Question): Decision {
  const { caller, action, levels } = question;
  const within = caller?.token?.within;
  if (within && !(action === 'Administer' ? within === ROOT : levels.some(({ context }) => context.uuid === within))) {
    // Outside its scope a token is no login, and still gets what anyone gets.
    const asAnyone = action === 'Administer' ? NOTHING : weigh(question, undefined, levels);
    return asAnyone.ground === 'statement' ? asAnyone : { allowed: false, ground: 'tokenScope' };
  }
  if (action === 'Administer') return caller?.realm === ROOT ? weigh(question, caller, levels.slice(0, 1)) : NOTHING;
  if (caller?.override === 'root') return weigh(question, caller, levels.slice(0, 1));
  if (caller?.override === 'bucket') {
    const domain = levels[2];
    if (!domain || !owns(caller, domain)) return { allowed: false, ground: 'notDomainOwner' };
    return weigh(question, caller, levels.slice(0, 3));
  }
  return weigh(question, caller, levels);
}

const REASONS: Record<Decision['ground'], (decision: Decision) => string> = {
  statement: ({ allowed, sid, level }) =>
    `statement "${sid}" of the ${level} policy ${allowed ? 'allows' : 'denies'} it`,
  owner: ({ level }) => `the user owns the ${level}`,
  acl: () => 'an S3 ACL grants it',
  nothing: () => 'no policy allows it',
  blocked: ({ sid, level }) => `the bucket's public access block overrules statement "${sid}" of the ${level} policy`,
  tokenScope: () => 'the token works only inside the tenant or domain that it was made in',
  notDomainOwner: () => 'only the owner of the domain may put ! before this login',
};

export const reasonOf = (decision: Decision): string => REASONS[decision.ground](decision);
