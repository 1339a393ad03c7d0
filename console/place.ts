/** The names from the cluster down: none, a tenant, its domain, its bucket. */
export type Place = readonly string[];

export const KINDS = ['cluster', 'tenant', 'domain', 'bucket'] as const;
export type Kind = (typeof KINDS)[number];

/** The built-in tenant holds the domains that belong to no other. Its namesake domain holds objects in no domain. */
export const SYSTEM = '_system';

export const kindOf = (place: Place): Kind => KINDS[place.length] ?? 'bucket';
export const childKindOf = (place: Place): Kind => KINDS[place.length + 1] ?? 'bucket';
export const isBuiltIn = (place: Place): boolean => place.length < 3 && place.at(-1) === SYSTEM;
export const isWithin = (place: Place, top: Place): boolean => top.every((name, level) => place[level] === name);

export const placeOf = ({ tenant, domain }: { tenant?: string; domain?: string }): Place =>
  [tenant, domain].filter((name) => name !== undefined);
