import { readDocument } from '../catalog/documents.ts';
import { findObject } from '../catalog/object-lookup.ts';
import type { Version } from '../catalog/rows.ts';
import { isLive, rootScope, type Scope, scopeOf } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import { challengeFor } from '../identity/digest.ts';
import { foldName, type Principal, qualifiedName } from '../identity/principal.ts';
import { findQualified, hasIdsys, reaches, realmOf } from '../identity/realms.ts';
import type { RequestRecord } from '../request-record.ts';
import { PUBLIC_ACCESS, readPublicAccessBlock } from '../s3/public-access.ts';
import type { Services } from '../services.ts';
import { aclGrants } from './acl-grants.ts';
import type { Action } from './actions.ts';
import { EXISTING_TAG, type Facts } from './conditions.ts';
import { type Decision, evaluate, type Level, reasonOf } from './evaluate.ts';
import { type Asking, factsOf } from './facts.ts';
import { POLICY, type Policy } from './policy.ts';

/** What a request wants to do. Who asks, and from where, is on its record. */
export interface Access {
  /** The policies of this context and those above it are merged. */
  scope: Scope;
  action: Action;
  /** The bucket's name, where it is not in the scope: one that is missing, or about to be made. */
  bucket?: string;
  /** An object in that context. */
  name?: string;
  /** In place of a name: all the objects in that context at once, so that a Deny of any of them refuses. */
  everyObject?: boolean;
  /** The version that the request names, as the catalog knows it. */
  version?: string;
  /** Condition facts that only the front knows, such as `requestobjecttag/<key>`. They come before those of the record. */
  facts?: Facts;
  /** That version, if the front has looked for it already. Otherwise it is read when its tags or ACL matter. */
  object?: Version;
}

function resourceOf({ scope, bucket = scope.bucket?.name, name }: Access): string {
  if (bucket === undefined) return `/${name ?? ''}`;
  return name === undefined ? `/${bucket}` : `/${bucket}/${name}`;
}

/** Which of the other tenants and domains that a policy names stand for the caller's identity system. */
async function foreignFor(services: Services, policy: Policy, caller: Principal): Promise<Level['foreign']> {
  const names = ['*', caller.name, ...caller.groups];
  const foreign: Level['foreign'] = { allow: [], deny: [] };
  const vouches = (scope: Scope | undefined): boolean =>
    scope !== undefined && isLive(scope) && realmOf(scope).uuid === caller.realm;
  for (const qualifier of new Set(names.flatMap((name) => policy.foreign.get(foldName(name)) ?? []))) {
    const uuid = policy.bound[qualifier];
    const asBound = uuid !== undefined && vouches(await scopeOf(services, uuid));
    const byName = asBound || vouches(await findQualified(services, qualifier));
    if (byName) foreign.deny.push(qualifier);
    // Any tenant can take a free domain name, so a grant never follows one. Tenants are named at the root.
    if (asBound || (byName && uuid === undefined && qualifier.startsWith('+'))) foreign.allow.push(qualifier);
  }
  return foreign;
}

async function levelsOf(services: Services, { chain }: Scope, caller: Principal | undefined): Promise<Level[]> {
  const levels: Level[] = [];
  let realm = '';
  for (const context of chain) {
    if (realm === '' || hasIdsys(context)) realm = context.uuid;
    const policy = context.documents[POLICY.name] ? await readDocument(services, context, POLICY) : undefined;
    const foreign = caller && policy?.foreign.size ? await foreignFor(services, policy, caller) : undefined;
    levels.push({ context, realm, policy, foreign });
  }
  return levels;
}

/** A decision, and the version whose tags or ACL it rests on, if any. That version is the one to serve. */
export type Ruling = Decision & { object?: Version };

function tagFact(object: Version | undefined, key: string): string | undefined {
  return object?.s3?.tags?.find(([tag]) => EXISTING_TAG + tag === key)?.[1];
}

/** Gathers what the evaluator needs, all of it cached but an object's tags and ACL, and asks it. */
export async function decide(services: Services, asking: Asking, access: Access): Promise<Ruling> {
  const { scope, action, name, version, everyObject } = access;
  const { caller } = asking;
  const levels = await levelsOf(services, scope, caller);
  const block = scope.bucket?.documents[PUBLIC_ACCESS.name] ? await readPublicAccessBlock(services, scope) : undefined;
  let object: Version | undefined;
  const lookUp = async (): Promise<Version | undefined> => {
    if ('object' in access) object = access.object;
    else if (name) object ??= await findObject(services, scope.context.uuid, name, version);
    return object;
  };
  if (levels.some(({ policy }) => policy?.readsTags)) await lookUp();
  const given: Facts = (key) => access.facts?.(key) ?? (key === 'versionid' ? version : tagFact(object, key));
  const restrictPublic = block?.RestrictPublicBuckets;
  const facts = factsOf(asking, action, given);
  let decision = evaluate({ caller, action, resource: resourceOf(access), everyObject, facts, levels, restrictPublic });
  const open = ['nothing', 'blocked', 'tokenScope'].includes(decision.ground) && caller?.override !== 'root';
  if (open && (await aclGrants(services, scope, reaches(caller, scope) ? caller : undefined, action, lookUp))) {
    decision = { allowed: true, ground: 'acl' };
  }
  return object ? { ...decision, object } : decision;
}

export const isAllowed = async (services: Services, asking: Asking, access: Access): Promise<boolean> =>
  (await decide(services, asking, access)).allowed;

/** Whether the caller is one of the cluster's administrators. */
export const administers = async (services: Services, asking: Asking): Promise<boolean> =>
  isAllowed(services, asking, { scope: await rootScope(services), action: 'Administer' });

/** The error for a caller who may not do something. It never says whether that something exists. */
export async function refusal(services: Services, record: RequestRecord, deed: string): Promise<SkepError> {
  const who = record.caller ? qualifiedName(record.caller) : 'A request without a login';
  const note = !record.caller && record.tags?.token === 'dead' ? ' Its token has expired or been revoked.' : '';
  return new SkepError('accessDenied', `${who} may not ${deed}.${note}`, await challengeFor(services, record));
}

/** The gate that every request passes, on every port. Notes the first action asked for on the record. */
export async function authorize(services: Services, record: RequestRecord, access: Access): Promise<Ruling> {
  record.action ??= access.action;
  const began = performance.now();
  const decision = await decide(services, record, access);
  record.authMilliseconds = (record.authMilliseconds ?? 0) + performance.now() - began;
  if (decision.allowed) return decision;
  // A token path ends up here when its domain does not exist.
  const resource = resourceOf(access).replace(/^(\/\.token\/).*/is, '$1');
  const deed =
    access.action === 'Administer'
      ? "do what is for the cluster's administrators"
      : `${access.action}${resource === '/' ? ' here' : ` on ${resource}`}`;
  throw await refusal(services, record, `${deed}: ${reasonOf(decision)}`);
}
