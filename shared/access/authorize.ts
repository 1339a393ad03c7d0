import { type DocumentType, readDocument } from '../catalog/documents.ts';
import { describe, type Scope } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import { qualifiedName, sameUser } from '../identity/principal.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import type { Action } from './actions.ts';

/** What a request wants to do. Who asks, and from where, is on its record. */
export interface Access {
  /** The policies of this context and those above it are merged. */
  scope: Scope;
  action: Action;
  /** An object in that context. */
  name?: string;
}

interface Policy {
  Statement: { Effect: string; Principal: { user: string[] }; Action: string; Resource: string }[];
}

const POLICY: DocumentType<Policy> = { name: 'policy.json', compile: (value) => value as Policy };

export async function isAllowed(
  services: Services,
  { caller }: RequestRecord,
  { scope, action }: Access,
): Promise<boolean> {
  if (!caller) return false;
  if (action !== 'Administer' && scope.chain.some(({ owner }) => sameUser(owner, caller))) return true;
  const statements = (await readDocument(services, scope.root, POLICY))?.Statement ?? [];
  return statements.some(({ Effect, Principal }) => Effect === 'Allow' && Principal.user.includes(caller.name));
}

/** The gate that every request passes, on every port. Notes the first action asked for on the record. */
export async function authorize(services: Services, record: RequestRecord, access: Access): Promise<void> {
  record.action ??= access.action;
  if (await isAllowed(services, record, access)) return;
  const who = record.caller ? qualifiedName(record.caller) : 'A request without a login';
  throw new SkepError('accessDenied', `${who} may not ${access.action} in the ${describe(access.scope.context)}.`);
}
