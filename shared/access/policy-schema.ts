import * as z from 'zod';
import { quoted } from '../errors.ts';
import { fieldsOf } from '../identity/fields.ts';
import { LIMITS } from '../limits.ts';
import { NAMEABLE_ACTIONS } from './actions.ts';
import { conditionProblem } from './conditions.ts';
import { compileWildcard, searchCost } from './wildcard.ts';

const KNOWN_ACTIONS = NAMEABLE_ACTIONS.flatMap((action) => [action, action.replace('s3:', '')]).map((name) =>
  name.toLowerCase(),
);

const listOf = <T extends z.ZodType>(item: T, least = 1) =>
  z.preprocess(
    (value) => (value === undefined || Array.isArray(value) ? value : [value]),
    z.array(item).min(least, 'must not be empty'),
  );

const text = z
  .string()
  .max(LIMITS.patternLength)
  .refine((value) => !value.includes('${'), 'policy variables are not supported');
const name = text.min(1);

const action = name.refine((pattern) => KNOWN_ACTIONS.some(compileWildcard(pattern.toLowerCase())), {
  error: ({ input }) => `unknown action ${quoted(String(input))}`,
});

export const S3_ARN = /^arn:aws:s3:[^:]*:[^:]*:/;
export const USER_ARN = /^arn:aws:iam::([^:]*):(?:root|user\/(.+))$/;

const resource = name.refine((value) => !value.startsWith('arn:') || S3_ARN.test(value), 'not the ARN of a bucket');
const account = name.refine((value) => !value.startsWith('arn:') || USER_ARN.test(value), 'not the ARN of a user');

const principal = z.preprocess(
  (value) => (value === '*' ? { AWS: '*' } : value),
  fieldsOf({
    user: listOf(name, 0).optional(),
    group: listOf(name, 0).optional(),
    anonymous: listOf(z.literal('*'), 0).optional(),
    AWS: listOf(account).optional(),
    CanonicalUser: listOf(name).optional(),
  }).refine((given) => Object.keys(given).length > 0, 'names nobody'),
);

const conditionValues = listOf(z.union([text, z.number().transform(String), z.boolean().transform(String)]));

const conditions = z.record(z.string(), z.record(z.string(), conditionValues)).superRefine((operators, context) => {
  for (const [operator, keys] of Object.entries(operators)) {
    if (Object.keys(keys).length === 0) context.addIssue({ code: 'custom', path: [operator], message: 'names no key' });
    for (const [key, values] of Object.entries(keys)) {
      const message = conditionProblem(operator, key, values);
      if (message) context.addIssue({ code: 'custom', path: [operator, key], message });
    }
  }
});

const statement = fieldsOf({
  Sid: z.string().max(256).optional(),
  Effect: z.preprocess(
    (value) => (typeof value === 'string' ? value.charAt(0).toUpperCase() + value.slice(1).toLowerCase() : value),
    z.enum(['Allow', 'Deny']),
  ),
  Principal: principal.optional(),
  NotPrincipal: principal.optional(),
  Action: listOf(action).optional(),
  NotAction: listOf(action).optional(),
  Resource: listOf(resource).optional(),
  NotResource: listOf(resource).optional(),
  Condition: conditions.optional(),
}).superRefine((given, context) => {
  const refuse = (field: string, message: string): void => context.addIssue({ code: 'custom', path: [field], message });
  for (const field of ['Principal', 'Action', 'Resource'] as const) {
    if (!given[field] === !given[`Not${field}`]) refuse(field, `give either ${field} or Not${field}`);
  }
  if (given.NotPrincipal && given.Effect === 'Allow') refuse('NotPrincipal', 'goes only with Deny');
});

export type StatementText = z.output<typeof statement>;

const patternsOf = ({ Action, NotAction, Resource, NotResource, Condition = {} }: StatementText): string[] =>
  [Action, NotAction, Resource, NotResource, ...Object.values(Condition).flatMap(Object.values)].flatMap(
    (patterns) => patterns ?? [],
  );

export const POLICY_SCHEMA = fieldsOf({
  Version: z.string().optional(),
  Id: z.string().optional(),
  Statement: z
    .preprocess(
      (value) => (Array.isArray(value) ? value : [value]),
      z.array(z.unknown()).max(LIMITS.policyStatements).pipe(z.array(statement)),
    )
    .default([]),
}).superRefine(({ Statement }, context) => {
  const refuse = (message: string): void => context.addIssue({ code: 'custom', path: ['Statement'], message });
  const patterns = Statement.flatMap(patternsOf);
  if (patterns.length > LIMITS.policyPatterns) refuse(`over ${LIMITS.policyPatterns} actions, resources and values`);
  if (patterns.reduce((sum, pattern) => sum + searchCost(pattern), 0) > LIMITS.policySearchCost) {
    refuse('too many wildcards follow a *, which would slow every request');
  }
});

export type PolicyText = z.output<typeof POLICY_SCHEMA>;
