import {
  BUILT_IN_CHILD,
  findChild,
  isLive,
  rootScope,
  type Scope,
  SYSTEM_NAME,
  scopeOf,
} from '../../shared/catalog/scope.ts';
import { quoted, SkepError } from '../../shared/errors.ts';
import { isUuid } from '../../shared/ids.ts';
import { LIMITS } from '../../shared/limits.ts';
import type { Services } from '../../shared/services.ts';
import { levelsOf, type Route } from './route.ts';

export interface Located {
  /** The lowest context of the path that was found. */
  scope: Scope;
  /** The lowest that is not deleted, whose documents decide who gets in. */
  guard: Scope;
  /** The refusal that waits for an authorised caller, and whether only the last context is missing. */
  missing?: { error: SkepError; isLast: boolean };
}

export const noSuchChild = (kind: string, name: string): SkepError =>
  new SkepError('noSuchContext', `The ${kind} ${quoted(name)} does not exist.`);

/** A live child by the name that a path gives it, `_system` included. */
export async function childInPath(services: Services, scope: Scope, name: string): Promise<Scope | undefined> {
  const builtIn = BUILT_IN_CHILD[scope.context.uuid];
  if (name === SYSTEM_NAME && builtIn) return scopeOf(services, builtIn);
  const couldExist = name !== '' && Buffer.byteLength(name) <= LIMITS.bucketNameBytes;
  return couldExist ? findChild(services, scope, name) : undefined;
}

async function childByUuid(services: Services, route: Route, scope: Scope, name: string): Promise<Scope | undefined> {
  if (!(route.findsByUuid || route.findsDeleted) || !isUuid(name)) return undefined;
  const child = await scopeOf(services, name.toLowerCase());
  return child?.context.parent === scope.context.uuid && (route.findsDeleted || isLive(child)) ? child : undefined;
}

export async function locate(services: Services, route: Route, params: Record<string, string>): Promise<Located> {
  let scope = await rootScope(services);
  let guard = scope;
  for (const level of levelsOf(route)) {
    const name = params[level] ?? '';
    const child = (await childByUuid(services, route, scope, name)) ?? (await childInPath(services, scope, name));
    if (!child) return { scope, guard, missing: { error: noSuchChild(level, name), isLast: level === route.under } };
    scope = child;
    if (isLive(child)) guard = child;
  }
  return { scope, guard };
}
