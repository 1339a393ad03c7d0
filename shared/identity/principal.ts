import { LIMITS } from '../limits.ts';

/** A name, and the identity system that vouched for it. Two tenants' `admin`s differ in `realm`. */
export interface Owner {
  name: string;
  /**
   * The UUID of the context whose IDSYS knows this name. Empty for a context's owner who was named before they
   * existed: that one belongs to whichever IDSYS is in force at the context.
   */
  realm: string;
  /** How a login spells the realm: `@` for the root, `+tenant` or `@domain`. For display only. */
  qualifier: string;
}

export interface Principal extends Owner {
  groups: string[];
  /** The login began with `!`: only the root policy counts, or every policy but the bucket's. */
  override?: 'root' | 'bucket';
  /** Set if a token stood in for the password. It works only `within` the context with that UUID. */
  token?: { id: string; within: string; expiresAt: number };
}

export const sameUser = (a: Owner | undefined, b: Owner | undefined): boolean =>
  a !== undefined && b !== undefined && a.name === b.name && a.realm === b.realm;

export const asOwner = (caller: Owner | undefined): Owner | undefined =>
  caller && { name: caller.name, realm: caller.realm, qualifier: caller.qualifier };

export const qualifiedName = ({ name, qualifier }: Owner): string => name + qualifier;

/** The last `@` or `+` starts the qualifier, so `ann@example.com+acme` is a user of acme with an address for a name. */
export function splitName(spelt: string): { name: string; qualifier: string } {
  const at = Math.max(spelt.lastIndexOf('@'), spelt.lastIndexOf('+'));
  if (at <= 0) return { name: spelt, qualifier: '' };
  return { name: spelt.slice(0, at), qualifier: spelt.slice(at).trimEnd().toLowerCase() };
}

export function userNameProblem(name: string): string | undefined {
  if (name === '' || Buffer.byteLength(name) > LIMITS.userNameBytes) {
    return `a name is 1 to ${LIMITS.userNameBytes} bytes long`;
  }
  return /[:\p{Cc}\p{Cs}]|^!/u.test(name)
    ? 'a name holds no colon or control character, nor ! at its start'
    : undefined;
}

/** How documents compare names. A Deny must not miss over letter case, a stray space or how an editor stores accents. */
export const foldName = (name: string): string => name.trim().normalize().toLowerCase();
