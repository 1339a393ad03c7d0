import { decide } from '../../../shared/access/authorize.ts';
import { reasonOf } from '../../../shared/access/evaluate.ts';
import { operatorAsking } from '../../../shared/access/lockout.ts';
import { isPublic, POLICY, type Policy, resourcePath, type Statement } from '../../../shared/access/policy.ts';
import { compileWildcard } from '../../../shared/access/wildcard.ts';
import { readDocument } from '../../../shared/catalog/documents.ts';
import { isLive, type Scope, scopeOf } from '../../../shared/catalog/scope.ts';
import { quoted } from '../../../shared/errors.ts';
import { IDSYS } from '../../../shared/identity/idsys.ts';
import { foldName, qualifiedName, splitName } from '../../../shared/identity/principal.ts';
import { findQualified, realmOf } from '../../../shared/identity/realms.ts';
import { namedTokenAdmin } from '../../../shared/identity/token-rights.ts';
import { principalOf } from '../../../shared/identity/users.ts';
import { readPublicAccessBlock } from '../../../shared/s3/public-access.ts';
import type { Services } from '../../../shared/services.ts';
import type { Finding } from './finding.ts';

const MAX_FINDINGS = 100;

const unknownKind = (qualifier: string) => (qualifier.startsWith('+') ? 'tenant' : 'domain');

function openness(statement: Statement): Finding[] {
  if (!isPublic(statement)) return [];
  const { Action, Condition } = statement.text;
  const what = `${Action?.join(', ').slice(0, 200) ?? 'most actions'}${Condition ? ', under a condition,' : ''}`;
  return statement.principals.anonymous
    ? [{ kind: 'open-to-anonymous', message: `allows ${what} to anonymous requests.` }]
    : [{ kind: 'open-to-all-users', message: `allows ${what} to every user of every tenant.` }];
}

function strayResources({ text }: Statement, bucket: string): Finding[] {
  const couldMatch = (path: string): boolean => {
    const first = path.split('/')[1] ?? '';
    // A star may run on past the slash.
    return compileWildcard(first.replace(/\*.*/s, '*'))(bucket);
  };
  return (text.Resource ?? [])
    .filter((resource) => !couldMatch(resourcePath(resource)))
    .map((resource) => ({
      kind: 'resource-out-of-scope',
      message: `names ${quoted(resource)}, which is outside this bucket. A resource starts with /${bucket}.`,
    }));
}

async function qualifierProblem(services: Services, policy: Policy, qualifier: string): Promise<string | undefined> {
  const uuid = policy.bound[qualifier];
  const [meant, named] = [uuid ? await scopeOf(services, uuid) : undefined, await findQualified(services, qualifier)];
  if (meant && isLive(meant)) return undefined;
  if (!named) return 'does not exist';
  if (uuid) return 'is not the one that had the name. To mean the new one, store the policy without it, then with it';
  return qualifier.startsWith('@') ? 'was made after this policy. Store the policy again to mean it' : undefined;
}

async function strangers(
  services: Services,
  scope: Scope,
  policy: Policy,
  { principals }: Statement,
): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const qualifier of new Set([...principals.users.values(), ...principals.groups.values()].flat())) {
    const problem = qualifier.length > 1 && (await qualifierProblem(services, policy, qualifier));
    const kind = unknownKind(qualifier);
    if (problem)
      findings.push({
        kind: `unknown-${kind}`,
        message: `names the ${kind} "${qualifier.slice(1, 300)}", which ${problem}.`,
      });
  }
  const users = (await readDocument(services, realmOf(scope), IDSYS))?.users;
  const known = new Set(['*', ...[...(users?.keys() ?? [])].map(foldName)]);
  for (const [name, qualifiers] of users ? principals.users : []) {
    if (!qualifiers.includes('') || known.has(name)) continue;
    findings.push({ kind: 'unknown-user', message: `names ${quoted(name)}, who is not a user here.` });
  }
  return findings;
}

/** A directory is not asked: a check must not fail, or wait, because one is down. */
async function ownerLockout(services: Services, scope: Scope): Promise<Finding[]> {
  const { owner } = scope.context;
  if (!owner) return [];
  const realm = owner.realm ? (await scopeOf(services, owner.realm))?.context : realmOf(scope);
  const idsys = realm && !realm.deleted ? await readDocument(services, realm, IDSYS) : undefined;
  const user = idsys?.users?.get(owner.name);
  const lockedOut = (why: string, sid?: string): Finding[] => [
    { kind: 'owner-locked-out', message: `The owner ${qualifiedName(owner)} is locked out: ${why}.`, sid },
  ];
  if (!realm || !(user || idsys?.directory)) return lockedOut('there is no such user');
  const caller = principalOf(realm, { name: owner.name, groups: user?.groups ?? [] });
  const asking = { ...operatorAsking(services, caller), secure: true };
  const decision = await decide(services, asking, { scope, action: 'PutPolicy' });
  return decision.allowed ? [] : lockedOut(`they cannot change the policy, as ${reasonOf(decision)}`, decision.sid);
}

async function identityProblems(services: Services, scope: Scope): Promise<Finding[]> {
  const idsys = await readDocument(services, scope.context, IDSYS);
  const findings: Finding[] = [];
  if (idsys?.directory?.adminDN && !idsys.directory.sealedPassword) {
    const message =
      'The identity document has an adminDN and no adminPassword, so the directory is searched without a login.';
    findings.push({ kind: 'directory-password-missing', message });
  }
  if (idsys?.tokenAdmin && !(await namedTokenAdmin(services, scope))) {
    const kind = unknownKind(splitName(idsys.tokenAdmin).qualifier);
    const message = `The tokenAdmin is of a ${kind} that was unknown when it was set, or is gone. Remove it, then set it again.`;
    findings.push({ kind: `unknown-${kind}`, message });
  }
  return findings;
}

/** What an owner would want to be told about a context's access documents. */
export async function inspect(services: Services, scope: Scope): Promise<Finding[]> {
  const findings = [...(await ownerLockout(services, scope)), ...(await identityProblems(services, scope))];
  const policy = await readDocument(services, scope.context, POLICY);
  const blocked = (await readPublicAccessBlock(services, scope))?.RestrictPublicBuckets;
  for (const statement of policy?.statements ?? []) {
    if (!policy || findings.length >= MAX_FINDINGS) break;
    const { sid } = statement;
    const found = [
      ...(blocked ? [] : openness(statement)),
      ...(scope.bucket ? strayResources(statement, scope.bucket.name) : []),
      ...(await strangers(services, scope, policy, statement)),
    ];
    findings.push(...found.map(({ kind, message }) => ({ kind, message: `Statement "${sid}" ${message}`, sid })));
  }
  return findings.slice(0, MAX_FINDINGS);
}
