/** A name, and the identity system that vouched for it. Two tenants' `admin`s differ in `realm`. */
export interface Owner {
  name: string;
  /** The UUID of the context whose IDSYS knows this name. */
  realm: string;
  /** How a login spells the realm: `@` for the root, `+tenant` or `@domain`. For display only. */
  qualifier: string;
}

export interface Principal extends Owner {
  groups: string[];
}

export const sameUser = (a: Owner | undefined, b: Owner | undefined): boolean =>
  a !== undefined && b !== undefined && a.name === b.name && a.realm === b.realm;

export const asOwner = (caller: Owner | undefined): Owner | undefined =>
  caller && { name: caller.name, realm: caller.realm, qualifier: caller.qualifier };

export const qualifiedName = ({ name, qualifier }: Owner): string => name + qualifier;
