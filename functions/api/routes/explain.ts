import * as z from 'zod';
import { actionNamed } from '../../../shared/access/actions.ts';
import { type Access, decide } from '../../../shared/access/authorize.ts';
import { keyOf } from '../../../shared/access/conditions.ts';
import { reasonOf } from '../../../shared/access/evaluate.ts';
import type { Asking } from '../../../shared/access/facts.ts';
import { resourcePath } from '../../../shared/access/policy.ts';
import { readDocument } from '../../../shared/catalog/documents.ts';
import { describe, scopeFrom } from '../../../shared/catalog/scope.ts';
import { quoted, SkepError } from '../../../shared/errors.ts';
import { parseLogin } from '../../../shared/identity/authenticate.ts';
import type { Principal } from '../../../shared/identity/principal.ts';
import { findUser, principalOf } from '../../../shared/identity/users.ts';
import { isUuid } from '../../../shared/ids.ts';
import { LIMITS } from '../../../shared/limits.ts';
import { FINDING, FINDINGS } from '../../policy/findings/finding.ts';
import { childInPath } from '../locate.ts';
import { type Call, type Route, route } from '../route.ts';
import { CONTEXT_KINDS } from './documents.ts';

const QUESTION = z.strictObject({
  user: z.string().max(600).nullish().describe('A login in any of its forms. Left out or empty for none'),
  action: z.string().transform((name, context) => {
    const action = actionNamed(name);
    if (!action) context.addIssue({ code: 'custom', message: `unknown action ${quoted(name)}` });
    return action ?? z.NEVER;
  }),
  resource: z
    .string()
    .refine(
      (path) => path.isWellFormed() && Buffer.byteLength(path.replace(/^\/?[^/]*\//, '')) <= LIMITS.objectNameBytes,
      'not a name that can be stored',
    )
    .optional()
    .describe('`/bucket/name`, `/bucket` or `/`. By default the context itself'),
  conditions: z
    .record(z.string(), z.union([z.string().max(2048), z.number(), z.boolean()]))
    .refine((given) => Object.keys(given).every(keyOf), 'holds an unknown condition key')
    .optional()
    .describe('The facts of the request, by condition key, such as SourceIp'),
});

const ANSWER = z.object({
  decision: z.enum(['allow', 'deny']),
  reason: z.string(),
  statement: z.object({ level: z.string(), sid: z.string() }).nullable(),
});

type Question = z.output<typeof QUESTION>;

async function callerNamed({ services, scope }: Call, login: string): Promise<Principal> {
  const { name, realm, override } = await parseLogin(services, scope, login);
  if (!realm) throw new SkepError('badRequest', `"${login}" names a tenant or domain that does not exist.`);
  // Someone who is not there yet is judged as a user without groups.
  const user = (await findUser(services, realm, name)) ?? { name, groups: [] };
  return { ...principalOf(realm, user), override };
}

/** Actions that are decided no lower than a level, by how many contexts lie on the way from the root. */
const DECIDED_AT: [depth: number, actions: RegExp][] = [
  [1, /^(ListTenants|CreateTenant)$/],
  [2, /Tenant$|^(ListDomains|CreateDomain)$/],
  [3, /Domain$|Token|CreateBucket$|ListAllMyBuckets$/],
];

/** A policy below the level that decides an action has no say in it. */
function raised(access: Access): Access {
  const { scope, action } = access;
  const depth =
    action === 'PutQuota'
      ? Math.max(1, scope.chain.length - 1)
      : DECIDED_AT.find(([, actions]) => actions.test(action))?.[0];
  const context = depth && scope.chain[depth - 1];
  if (!context) return access;
  const bucket = action.endsWith('CreateBucket') ? (access.bucket ?? scope.bucket?.name) : undefined;
  return { scope: scopeFrom(scope.chain.slice(0, depth - 1), context), action, bucket };
}

/** Goes down into the bucket that the resource names, as a real request would. */
async function accessFor({ services, scope, body: { action, resource } }: Call<Question>): Promise<Access> {
  if (resource === undefined) return { scope, action };
  const [, bucket = '', name] = /^\/([^/]*)(?:\/(.+)?)?$/s.exec(resourcePath(resource)) ?? [];
  if (scope.bucket && bucket !== scope.bucket.name) {
    throw new SkepError(
      'badRequest',
      `The resource is outside the ${describe(scope.bucket)}. Start it with /${scope.bucket.name}.`,
    );
  }
  if (bucket === '' || (isUuid(bucket) && name === undefined)) return { scope, action, name: bucket };
  const descends = scope.context.kind === 'domain';
  return { scope: (descends && (await childInPath(services, scope, bucket))) || scope, action, bucket, name };
}

async function explain(call: Call<Question>): Promise<z.output<typeof ANSWER>> {
  const { services, record, body } = call;
  const given = new Map(Object.entries(body.conditions ?? {}).map(([key, value]) => [keyOf(key), String(value)]));
  const { secure, sourceIp, startedAt } = record;
  const caller = body.user ? await callerNamed(call, body.user) : undefined;
  const asking: Asking = { caller, secure, sourceIp, startedAt, port: 'scsp', target: '/', header: () => undefined };
  const decision = await decide(services, asking, { ...raised(await accessFor(call)), facts: (key) => given.get(key) });
  const { allowed, level, sid } = decision;
  const statement = level && sid !== undefined ? { level, sid } : null;
  return { decision: allowed ? 'allow' : 'deny', reason: reasonOf(decision), statement };
}

export const EXPLAIN_ROUTES: Route[] = CONTEXT_KINDS.flatMap((under) => [
  route({
    method: 'POST',
    under,
    path: '/explain',
    summary: 'Say whether a user may do something, and why',
    action: 'GetPolicy',
    body: QUESTION,
    answers: ANSWER,
    handle: explain,
  }),
  route({
    method: 'GET',
    under,
    path: '/findings',
    summary: `What the last check of the ${under}'s policy and identity documents found`,
    action: 'GetPolicy',
    answers: z.array(FINDING),
    handle: async ({ services, scope }) => (await readDocument(services, scope.context, FINDINGS))?.findings ?? [],
  }),
]);
