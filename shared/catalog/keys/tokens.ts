import { hash } from 'node:crypto';
import type { Key, Partition } from '../../engines/table.ts';
import type { Owner } from '../../identity/principal.ts';
import type { Token } from '../../identity/tokens.ts';

export const tokenKey = (id: string): Key<Token> => ({ pk: `token#${id}`, sk: 'token' });

/** A second copy of each token made in a context, by its owner. */
export const tokensIn = (uuid: string): Partition<Token> => ({ pk: `tokens#${uuid}` });
export const ownerPrefix = ({ realm, name }: Owner): string => `${hash('sha256', `${realm}${name}`).slice(0, 32)}/`;
export const listedTokenKey = ({ within, owner, id }: Token): Key<Token> => ({
  pk: tokensIn(within).pk,
  sk: ownerPrefix(owner) + id,
});
