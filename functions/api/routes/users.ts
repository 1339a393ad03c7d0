import * as z from 'zod';
import { administers } from '../../../shared/access/authorize.ts';
import { editIdsys } from '../../../shared/access/etc.ts';
import { readDocument } from '../../../shared/catalog/documents.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import { describe, type Scope, scopeOf } from '../../../shared/catalog/scope.ts';
import { SkepError } from '../../../shared/errors.ts';
import { IDSYS, type IdsysText, LOCAL_USER_SCHEMA } from '../../../shared/identity/idsys.ts';
import { qualifiedName } from '../../../shared/identity/principal.ts';
import { qualifierOf, realmOf } from '../../../shared/identity/realms.ts';
import { requireCaller } from '../../../shared/identity/token-rights.ts';
import { type Call, type Route, removed, route, written } from '../route.ts';

export const REALM_KINDS = ['root', 'tenant', 'domain'] as const;

const PLACE = z.object({ tenant: z.string().optional(), domain: z.string().optional() });
const CALLER = z.object({
  user: z.string().describe('The qualified name, which is a login that works everywhere'),
  name: z.string(),
  groups: z.array(z.string()),
  home: PLACE.describe('Whose identity document vouches for the user. Empty for the root'),
  administrator: z.boolean(),
  token: z.object({ id: z.string(), scope: PLACE, expiration: z.iso.datetime() }).optional(),
});

const placeOf = (scope: Scope | undefined): z.output<typeof PLACE> => ({
  tenant: scope?.tenant?.name,
  domain: scope?.domain?.name,
});

async function whoAmI({ services, record }: Call): Promise<z.output<typeof CALLER>> {
  const caller = requireCaller(record);
  const { name, groups, token } = caller;
  return {
    user: qualifiedName(caller),
    name,
    groups,
    home: placeOf(await scopeOf(services, caller.realm)),
    administrator: await administers(services, record),
    token: token && {
      id: token.id,
      scope: placeOf(await scopeOf(services, token.within)),
      expiration: new Date(token.expiresAt).toISOString(),
    },
  };
}

const inDirectory = (context: Context): SkepError =>
  new SkepError('conflict', `The users of the ${describe(context)} are kept in an LDAP directory. Manage them there.`);

type Users = NonNullable<IdsysText['local']>['users'];

/** One conditional commit, so that two people adding users at once do not lose each other's. */
const editUsers = ({ services, record }: Call, scope: Scope, edit: (users: Map<string, Users[string]>) => void) =>
  editIdsys(services, record, scope, (present) => {
    if (present?.ldap) throw inDirectory(scope.context);
    const users = new Map(Object.entries(present?.local?.users ?? {}));
    edit(users);
    return { ...present, local: { ...present?.local, users: Object.fromEntries(users) } };
  });

async function changeOwnPassword(call: Call<{ password: string }>): Promise<Response> {
  const { name, realm, token } = requireCaller(call.record);
  const home = await scopeOf(call.services, realm);
  if (token || !home)
    throw new SkepError('forbidden', 'To change your password, log in with the present one, not a token.');
  await editUsers(call, home, (users) => {
    if (!users.has(name)) throw new SkepError('notFound', 'Your user has been removed.');
    users.set(name, { ...users.get(name), password: call.body.password });
  });
  return written('Changed your password.');
}

const routesUnder = (under: (typeof REALM_KINDS)[number]): Route[] => {
  const one = { under, path: '/users/{user}', action: under === 'root' ? 'Administer' : 'PutPolicy' } as const;
  return [
    route({
      method: 'GET',
      under,
      path: '/whoami',
      summary: 'Say who the caller is, and whether they administer the cluster',
      action: 'ValidateToken',
      admits: async ({ record, scope }) => under === 'root' || record.caller?.realm === realmOf(scope).uuid,
      answers: CALLER,
      handle: whoAmI,
    }),
    route({
      method: 'GET',
      under,
      path: '/users',
      summary: `List the ${under}'s own local users`,
      action: 'GetPolicy',
      answers: z.array(CALLER.pick({ user: true, name: true, groups: true })),
      async handle({ services, scope: { context } }) {
        const idsys = await readDocument(services, context, IDSYS);
        if (idsys?.directory) throw inDirectory(context);
        return [...(idsys?.users ?? [])].map(([name, { groups = [] }]) => ({
          user: name + qualifierOf(context),
          name,
          groups,
        }));
      },
    }),
    route({
      ...one,
      method: 'PUT',
      summary: `Add a local user to the ${under}, or change their password or groups`,
      body: LOCAL_USER_SCHEMA,
      status: 201,
      async handle(call) {
        const { user = '' } = call.params;
        await editUsers(call, call.scope, (users) => users.set(user, { ...users.get(user), ...call.body }));
        return written(`Saved the user ${user}${qualifierOf(call.scope.context)}.`);
      },
    }),
    route({
      ...one,
      method: 'DELETE',
      summary: `Remove a local user of the ${under}, which ends their tokens`,
      async handle(call) {
        const { user = '' } = call.params;
        await editUsers(call, call.scope, (users) => {
          if (!users.delete(user))
            throw new SkepError('notFound', `The ${describe(call.scope.context)} has no user "${user}".`);
        });
        return removed(`Removed the user ${user}${qualifierOf(call.scope.context)}.`);
      },
    }),
  ];
};

export const USER_ROUTES: Route[] = [
  ...REALM_KINDS.flatMap(routesUnder),
  route({
    method: 'PUT',
    under: 'root',
    path: '/whoami/password',
    summary: "Change the caller's own password",
    action: 'ValidateToken',
    admits: async () => true,
    body: z.strictObject({ password: z.string() }),
    status: 201,
    handle: changeOwnPassword,
  }),
];
