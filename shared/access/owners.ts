import type { Context } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import { fromWire } from '../headers.ts';
import { parseLogin } from '../identity/authenticate.ts';
import { asOwner, type Owner, qualifiedName, sameUser, splitName, userNameProblem } from '../identity/principal.ts';
import { findQualified, qualifierOf, realmOf } from '../identity/realms.ts';
import { findUser, principalOf } from '../identity/users.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import { authorize } from './authorize.ts';

/** The user whom a name means in a context, if there is one. */
export async function knownUser(services: Services, scope: Scope, spelt: string): Promise<Owner | undefined> {
  const { name, realm } = await parseLogin(services, scope, spelt);
  const user = realm && (await findUser(services, realm, name));
  return user && realm && asOwner(principalOf(realm, user));
}

/** Whose a new context is: the caller's, or without a login, the nearest owner's above it. */
export const creatorIn = ({ chain }: Scope, { caller }: RequestRecord): Owner | undefined =>
  asOwner(caller) ?? chain.findLast(({ owner }) => owner?.realm)?.owner;

type Subject = Pick<Context, 'kind' | 'name'>;

async function ownerNamed(services: Services, scope: Scope, subject: Subject, spelt: string): Promise<Owner> {
  const { name, qualifier } = splitName(spelt);
  const problem = userNameProblem(name);
  if (problem) throw new SkepError('badRequest', `X-Owner-Meta does not name a user: ${problem}.`);
  const namesItself = qualifier === qualifierOf(subject).toLowerCase();
  const itsOwn = qualifier === '' || namesItself;
  const home = itsOwn ? scope : await findQualified(services, qualifier);
  if (!home) throw new SkepError('badRequest', `X-Owner-Meta names "${qualifier}", which is no tenant or domain.`);
  const realm = realmOf(home);
  const inherited = namesItself && qualifierOf(realm).toLowerCase() !== qualifier;
  const user = inherited ? undefined : await findUser(services, realm, name);
  // A tenant is usually made before its users are. Such an owner is whoever has the name where the context is.
  if (!user && itsOwn) return { name, realm: '', qualifier: '' };
  return { name: user?.name ?? name, realm: realm.uuid, qualifier: qualifierOf(realm) };
}

/**
 * The owner that a context is to have after this request. For a new context, `scope` is the one above and `creating`
 * says what is made; otherwise it is the context's own. Naming another owner in `X-Owner-Meta` takes PutPolicy there.
 */
export async function resolveOwner(
  services: Services,
  record: RequestRecord,
  scope: Scope,
  creating?: Subject,
): Promise<Owner | undefined> {
  const usual = creating ? creatorIn(scope, record) : scope.context.owner;
  const spelt = fromWire(record.header('x-owner-meta') ?? '').trim();
  if (spelt === '' || (usual && spelt === qualifiedName(usual))) return usual;
  if (spelt === usual?.name && usual.realm === realmOf(scope).uuid) return usual;
  const named = await ownerNamed(services, scope, creating ?? scope.context, spelt).catch((error: Error) => error);
  if (!(named instanceof Error) && sameUser(named, usual)) return usual;
  // Before the error, which would tell a stranger what tenants there are.
  await authorize(services, record, { scope, action: 'PutPolicy' });
  if (named instanceof Error) throw named;
  return named;
}
