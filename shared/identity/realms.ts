import type { Context } from '../catalog/rows.ts';
import { findChild, findDomain, rootScope, type Scope } from '../catalog/scope.ts';
import { LIMITS } from '../limits.ts';
import type { Services } from '../services.ts';
import { IDSYS } from './idsys.ts';
import type { Principal } from './principal.ts';

// A realm is a context that has an identity document, and with it the users whom that document vouches for.

export const hasIdsys = (context: Context): boolean => context.documents[IDSYS.name] !== undefined;

/** The realm in force: the lowest context that has an identity document. */
export const realmOf = ({ chain, root }: Scope): Context => chain.findLast(hasIdsys) ?? root;

const SIGNS = { tenant: '+', domain: '@', bucket: '/' };

export const qualifierOf = ({ kind, name }: Pick<Context, 'kind' | 'name'>): string =>
  kind === 'root' ? '@' : SIGNS[kind] + name;

/** The live context that `@`, `@domain` or `+tenant` names. */
export async function findQualified(services: Services, qualifier: string): Promise<Scope | undefined> {
  const name = qualifier.slice(1);
  if (qualifier === '@') return rootScope(services);
  if (name.length > LIMITS.domainNameLength || !/^[\w.-]+$/.test(name)) return undefined;
  return qualifier.startsWith('@') ? findDomain(services, name) : findChild(services, await rootScope(services), name);
}

/** Whether a caller counts as logged in here. Only a token can fall short. */
export const reaches = (caller: Principal | undefined, { chain }: Scope): caller is Principal =>
  caller !== undefined && (!caller.token || chain.some(({ uuid }) => uuid === caller.token?.within));
