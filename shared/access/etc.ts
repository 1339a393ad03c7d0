import { updateContext } from '../catalog/contexts.ts';
import { belongsToFeature, readDocument, readDocumentText, stageDocument } from '../catalog/documents.ts';
import type { Context } from '../catalog/rows.ts';
import { describe, type Scope, SYSTEM_DOMAIN, SYSTEM_TENANT } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import { parseStrictly } from '../identity/fields.ts';
import { IDSYS, IDSYS_SCHEMA, type IdsysText, type StoredIdsys, withoutSecrets } from '../identity/idsys.ts';
import { asOwner } from '../identity/principal.ts';
import { findQualified } from '../identity/realms.ts';
import { readStoredIdsys, requireListedDirectory, sealIdsys } from '../identity/store-idsys.ts';
import { decodeText, parseJson, validate } from '../json.ts';
import { LIMITS } from '../limits.ts';
import { PUBLIC_ACCESS } from '../s3/public-access.ts';
import type { Services } from '../services.ts';
import { administers } from './authorize.ts';
import type { Asking } from './facts.ts';
import { requireAdministrator } from './lockout.ts';
import { compilePolicy, isPublic, POLICY, type StoredPolicy } from './policy.ts';
import { POLICY_SCHEMA } from './policy-schema.ts';

// The documents that callers read and write whole: by the `etc` routes, SCSP's `?policy` and `?idsys`, and S3's `?policy`.
// The caller has been authorised before any of this runs.

/** `Policy.JSON` would otherwise be stored as free JSON, and protect nothing. */
function properName(name: string): string {
  if (!/^[a-z0-9][\w.-]{0,127}$/i.test(name) || name in Object.prototype) {
    throw new SkepError(
      'badRequest',
      'A document name is up to 128 letters, digits and _ . -, and starts with a letter or digit.',
    );
  }
  return [POLICY.name, IDSYS.name].find((known) => known === name.toLowerCase()) ?? name;
}

export const etcNames = ({ documents }: Context): string[] =>
  Object.keys(documents)
    .filter((name) => !belongsToFeature(name))
    .sort();

/** A document's JSON text, without its secrets. */
export async function readEtc(services: Services, context: Context, given: string): Promise<string | undefined> {
  const name = properName(given);
  const text = await readDocumentText(services, context, name);
  if (text === undefined) return undefined;
  if (name === POLICY.name) return (JSON.parse(text) as StoredPolicy).source;
  return name === IDSYS.name ? JSON.stringify(withoutSecrets(JSON.parse(text))) : text;
}

/** Checks a policy, and ties the tenants and domains that it names to those that have the names now. */
export async function preparePolicy(services: Services, context: Context, bytes: Uint8Array): Promise<StoredPolicy> {
  const policy = compilePolicy(validate(POLICY_SCHEMA, parseStrictly(bytes, POLICY.name), POLICY.name).Statement);
  const open = policy.statements.find(isPublic);
  if (open && (await readDocument(services, context, PUBLIC_ACCESS))?.BlockPublicPolicy) {
    throw new SkepError(
      'forbidden',
      `Statement "${open.sid}" is public, which the bucket's public access block forbids.`,
    );
  }
  const qualifiers = new Set([...policy.foreign.values()].flat());
  if (qualifiers.size > LIMITS.policyForeignRealms) {
    throw new SkepError(
      'badDocument',
      `A policy names at most ${LIMITS.policyForeignRealms} other tenants and domains.`,
    );
  }
  const bound: StoredPolicy['bound'] = {};
  const before = await readDocument(services, context, POLICY);
  for (const qualifier of qualifiers) {
    // An edit elsewhere in the policy must not pass a grant on to whoever has taken the name since.
    const uuid = before?.bound[qualifier] ?? (await findQualified(services, qualifier))?.context.uuid;
    if (uuid) bound[qualifier] = uuid;
  }
  return { source: decodeText(bytes, POLICY.name), bound };
}

function requireRoomFor(context: Context, name: string): void {
  const noIdsys = context.kind === 'bucket' || context.uuid === SYSTEM_DOMAIN;
  if (context.uuid === SYSTEM_TENANT || (name === IDSYS.name && noIdsys)) {
    throw new SkepError('badRequest', `The ${describe(context)} cannot have its own ${name}.`);
  }
}

async function store(
  services: Services,
  asking: Asking,
  scope: Scope,
  name: string,
  make: (context: Context) => Promise<unknown>,
): Promise<void> {
  requireRoomFor(scope.context, name);
  await updateContext(services, scope, async (context, batch) => {
    const value = await make(context);
    if (context.kind === 'root' && (name === POLICY.name || name === IDSYS.name)) {
      const after = <T>(type: { name: string; compile(value: unknown): T }): Promise<T | undefined> | T | undefined =>
        type.name === name
          ? value === undefined
            ? undefined
            : type.compile(value)
          : readDocument(services, context, type);
      await requireAdministrator(services, context, await after(IDSYS), await after(POLICY), asking);
    }
    stageDocument(batch, context, name, value);
    context.modifiedBy = asOwner(asking.caller);
  });
}

/** Changes an identity document. `edit` gets it without its secrets, and may run more than once. */
export function editIdsys(
  services: Services,
  asking: Asking,
  scope: Scope,
  edit: (present: IdsysText | undefined) => unknown,
): Promise<void> {
  return store(services, asking, scope, IDSYS.name, async (context): Promise<StoredIdsys> => {
    const before = await readStoredIdsys(services, context);
    const text = validate(IDSYS_SCHEMA, edit(before && withoutSecrets(before)), IDSYS.name);
    if (text.ldap && !(await administers(services, asking))) await requireListedDirectory(services, text);
    return sealIdsys(services, context, text, before);
  });
}

/** Checks and stores a document. An empty body removes it. If it is refused, the old one stays in force. */
export async function writeEtc(
  services: Services,
  asking: Asking,
  scope: Scope,
  given: string,
  bytes: Uint8Array = new Uint8Array(),
): Promise<void> {
  const name = properName(given);
  if (decodeText(bytes, name).trim() === '') return store(services, asking, scope, name, async () => undefined);
  if (name === POLICY.name) return store(services, asking, scope, name, (at) => preparePolicy(services, at, bytes));
  if (name === IDSYS.name) return editIdsys(services, asking, scope, () => parseStrictly(bytes, name));
  const value = parseJson(bytes, name);
  return store(services, asking, scope, name, async () => value);
}
