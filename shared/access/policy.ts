import type { DocumentType } from '../catalog/documents.ts';
import { foldName, splitName } from '../identity/principal.ts';
import { type Condition, compileCondition, EXISTING_TAG, type Facts, keyOf } from './conditions.ts';
import { reachesAll, reachesSome } from './object-reach.ts';
import { POLICY_SCHEMA, S3_ARN, type StatementText, USER_ARN } from './policy-schema.ts';
import { indexStatements, type StatementIndex } from './statement-index.ts';
import { compileWildcard, type Matcher } from './wildcard.ts';

/** Folded names, each with the qualifiers that it was written with. `''` is the document's own level. */
export type Names = Map<string, string[]>;

export interface Principals {
  anonymous: boolean;
  /** Any user of any identity system. */
  anyUser: boolean;
  users: Names;
  groups: Names;
}

export interface Statement {
  /** Its Sid, or its number. */
  sid: string;
  allows: boolean;
  principals: Principals;
  notPrincipal: boolean;
  coversAction(spellings: string[]): boolean;
  coversResource: Matcher;
  /** Everything that it covers starts with one of these, which end in a slash. */
  folders: string[];
  conditions: Condition[];
  /**
   * Whether it decides a deed on every object of a bucket, or on every unnamed one: a Deny that could hold for any of
   * them, or an Allow that holds for all.
   */
  decidesEveryObject(bucket: string | undefined, facts: Facts): boolean;
  /** `*` on `*`. */
  total: boolean;
  readsTags: boolean;
  text: StatementText;
}

export interface Policy extends StatementIndex {
  statements: Statement[];
  /** For each user or group name, the other tenants and domains that qualify it. */
  foreign: Names;
  /** Whether a condition asks for the tags of the object. */
  readsTags: boolean;
  bound: StoredPolicy['bound'];
}

export interface StoredPolicy {
  /** As it was written, which is how S3 clients expect it back. */
  source: string;
  /** The UUID that each `+tenant` and `@domain` stood for, so that whoever takes the name later gains nothing. */
  bound: Record<string, string>;
}

function addName(names: Names, name: string, qualifier: string): void {
  const known = names.get(name) ?? [];
  if (!known.includes(qualifier)) names.set(name, [...known, qualifier]);
}

function namesOf(spelt: string[]): Names {
  const names: Names = new Map();
  for (const { name, qualifier } of spelt.map(splitName)) addName(names, foldName(name), qualifier);
  return names;
}

function nameOfArn(arn: string): string {
  const [matched, tenant, user = '*'] = USER_ARN.exec(arn) ?? [];
  if (!matched) return arn;
  return tenant ? `${user}+${tenant}` : user;
}

function compilePrincipals(given: StatementText['Principal'] = {}): Principals {
  const { user = [], group = [], anonymous = [], AWS = [], CanonicalUser = [] } = given;
  const users = [...user, ...AWS.map(nameOfArn), ...CanonicalUser];
  return {
    anonymous: anonymous.length > 0 || AWS.includes('*'),
    anyUser: users.includes('*'),
    users: namesOf(users.filter((name) => name !== '*')),
    groups: namesOf(group),
  };
}

/** A resource as a path within the domain. */
export const resourcePath = (resource: string): string => resource.replace(S3_ARN, '').replace(/^\/?/, '/');

function anyOf(patterns: string[]): Matcher {
  const [first, ...rest] = patterns.map(compileWildcard);
  if (first && rest.length === 0) return first;
  return (text) => first?.(text) || rest.some((matches) => matches(text));
}

const differsByObject = (key = ''): boolean => key === 'versionid' || key.startsWith(EXISTING_TAG);

function compileStatement(text: StatementText, index: number): Statement {
  const actions = (text.Action ?? text.NotAction ?? []).map((pattern) => pattern.toLowerCase());
  const resources = (text.Resource ?? text.NotResource ?? []).map(resourcePath);
  const [namesAction, namesResource] = [anyOf(actions), anyOf(resources)];
  const conditions = Object.entries(text.Condition ?? {}).flatMap(([operator, keys]) =>
    Object.entries(keys).map(([key, values]) => ({ key: keyOf(key), holds: compileCondition(operator, key, values) })),
  );
  const allows = text.Effect === 'Allow';
  const inverted = text.Resource === undefined;
  // What a NotResource leaves is some objects unless it names all, and all unless it names some.
  const reaches = allows === inverted ? reachesSome : reachesAll;
  return {
    sid: text.Sid || `#${index + 1}`,
    allows,
    principals: compilePrincipals(text.Principal ?? text.NotPrincipal),
    notPrincipal: text.NotPrincipal !== undefined,
    coversAction: (spellings) => spellings.some(namesAction) === (text.Action !== undefined),
    coversResource: inverted ? (path) => !namesResource(path) : namesResource,
    folders: inverted ? ['/'] : resources.map((pattern) => /^[^*?]*\//.exec(pattern)?.[0] ?? '/'),
    conditions: conditions.map(({ holds }) => holds),
    decidesEveryObject: (bucket, facts) =>
      resources.some((pattern) => reaches(pattern, bucket)) !== inverted &&
      conditions.every(({ key, holds }) => (differsByObject(key) ? !allows : holds(facts))),
    total: Boolean(text.Action && text.Resource) && actions.includes('*') && resources.includes('/*'),
    readsTags: conditions.some(({ key }) => key?.startsWith(EXISTING_TAG)),
    text,
  };
}

export function compilePolicy(texts: StatementText[], bound: StoredPolicy['bound'] = {}): Policy {
  const statements = texts.map(compileStatement);
  const foreign: Names = new Map();
  for (const [name, qualifiers] of statements.flatMap(({ principals }) => [
    ...principals.users,
    ...principals.groups,
  ])) {
    for (const qualifier of qualifiers) if (qualifier.length > 1) addName(foreign, name, qualifier);
  }
  const readsTags = statements.some((each) => each.readsTags);
  return { statements, foreign, bound, readsTags, ...indexStatements(statements) };
}

export const POLICY: DocumentType<Policy> = {
  name: 'policy.json',
  compile(value) {
    const { source, bound } = value as StoredPolicy;
    return compilePolicy(POLICY_SCHEMA.parse(JSON.parse(source)).Statement, bound);
  },
};

/** Whether a condition ties a statement to callers that its author knows. */
const isNarrowed = ({ text }: Statement): boolean =>
  Object.entries(text.Condition ?? {}).some(
    ([operator, keys]) =>
      operator.toLowerCase() === 'ipaddress' &&
      Object.values(keys).every((ranges) => !ranges.some((r) => /\/0+$/.test(r))),
  );

/** Whether it grants something to anyone at all, or to any user of any tenant. */
export const isPublic = (statement: Statement): boolean =>
  statement.allows && (statement.principals.anonymous || statement.principals.anyUser) && !isNarrowed(statement);
