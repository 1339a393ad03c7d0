import { operatorAsking, rootUser, wouldAdminister } from '../access/lockout.ts';
import { compilePolicy, POLICY, type Policy } from '../access/policy.ts';
import { POLICY_SCHEMA, type StatementText } from '../access/policy-schema.ts';
import { updateContext } from '../catalog/contexts.ts';
import { readDocument, stageDocument } from '../catalog/documents.ts';
import { rootScope } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import { validate } from '../json.ts';
import type { Services } from '../services.ts';
import { administratorStatement, policyOf, TOKEN_FIELDS } from './first-admin.ts';
import { IDSYS, IDSYS_SCHEMA, withoutSecrets } from './idsys.ts';
import { readStoredIdsys, sealIdsys } from './store-idsys.ts';

export interface Reset {
  name: string;
  password: string;
  /** Allows an LDAP document at the root to be replaced. */
  replaceDirectory?: boolean;
  /** Ends the user's tokens and S3 keys as well. */
  revokeTokens?: boolean;
}

/** The fewest changes to the root's statements that make a user an administrator. */
function repaired(policy: Policy | undefined, name: string, works: (texts: StatementText[]) => boolean) {
  const texts = policy?.statements.map(({ text }) => text) ?? [];
  if (works(texts)) return undefined;
  const grant = POLICY_SCHEMA.parse({ Statement: administratorStatement(name) }).Statement;
  const blocking = texts.filter((text) => !works([...grant, text]));
  const kept = texts.filter((text) => !blocking.includes(text));
  return { texts: works(kept) ? kept : [...grant, ...kept], blocking };
}

/** Makes `name` a local root user with this password, and an administrator. Returns a line for each other change that took. */
export async function resetPassword(
  services: Services,
  { name, password, replaceDirectory, revokeTokens }: Reset,
): Promise<string[]> {
  let notes: string[] = [];
  await updateContext(services, await rootScope(services), async (root, batch) => {
    const before = await readStoredIdsys(services, root);
    if (!before)
      throw new SkepError('notFound', 'This catalog has never been started. Check the data folder, name and table.');
    if (before.ldap && !replaceDirectory) {
      throw new SkepError(
        'conflict',
        'The root users are in an LDAP directory. Add --replace-directory to use a local user instead.',
      );
    }
    const shown = before?.local ? withoutSecrets(before) : { local: { ...TOKEN_FIELDS, users: {} } };
    const users = new Map(Object.entries(shown.local?.users ?? {}));
    const { groups } = users.get(name) ?? {};
    notes = before?.ldap
      ? [`Replaced the root identity document, which was: ${JSON.stringify(withoutSecrets(before))}`]
      : [];
    if (!users.has(name)) notes.push(`Added the root user ${name}.`);
    const local = { ...shown.local, users: Object.fromEntries(users.set(name, { groups, password })) };
    if (revokeTokens) delete before?.local?.users[name];
    stageDocument(
      batch,
      root,
      IDSYS.name,
      await sealIdsys(services, root, validate(IDSYS_SCHEMA, { ...shown, local }, IDSYS.name), before),
    );

    const policy = await readDocument(services, root, POLICY);
    const works = (texts: StatementText[]): boolean =>
      wouldAdminister(root, compilePolicy(texts), operatorAsking(services), rootUser(name, groups ?? []));
    const repair = repaired(policy, name, works);
    if (!repair) return;
    stageDocument(batch, root, POLICY.name, policyOf(repair.texts, policy?.bound));
    notes.push(`Changed the root policy, so that ${name} administers the cluster.`);
    notes.push(...repair.blocking.map((text) => `Removed the statement ${JSON.stringify(text)}`));
  });
  return notes;
}
