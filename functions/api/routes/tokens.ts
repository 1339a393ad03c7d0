import * as z from 'zod';
import { Batch } from '../../../shared/catalog/batch.ts';
import { listedTokenKey, ownerPrefix, tokenKey, tokensIn } from '../../../shared/catalog/keys/tokens.ts';
import { firstRows, scan } from '../../../shared/catalog/scan.ts';
import { type Scope, scopeOf } from '../../../shared/catalog/scope.ts';
import { SkepError } from '../../../shared/errors.ts';
import { cookieNameOf, parseLogin, tokenCookie } from '../../../shared/identity/authenticate.ts';
import { type Owner, qualifiedName, sameUser } from '../../../shared/identity/principal.ts';
import { qualifierOf, reaches, realmOf } from '../../../shared/identity/realms.ts';
import { administersTokens, requireCaller } from '../../../shared/identity/token-rights.ts';
import { holderOf, stageRevocation, type Token, tokenIdOf } from '../../../shared/identity/tokens.ts';
import { isUuid } from '../../../shared/ids.ts';
import { issueToken } from '../../tokens/issue.ts';
import { type Call, pageSize, type Route, removed, route } from '../route.ts';
import { REALM_KINDS } from './users.ts';

const TOKEN = z.looseObject({
  token: z.string().optional().describe('Shown only to its owner, and once to whoever makes it'),
  id: z.string().describe('Stands for the token in a path, and logs nobody in'),
  owner: z.string(),
  scope: z.string().describe('`@` for the cluster, `+tenant` or `@domain`'),
  creation: z.iso.datetime(),
  expiration: z.iso.datetime(),
  s3: z.boolean().describe('Whether it is an S3 access key'),
  secret: z.string().optional().describe('Shown only when it is made'),
});

function show({ services, record: { caller } }: Call, token: Token, within: Scope): z.output<typeof TOKEN> {
  // Reading a longer-lived token with a shorter-lived one would be as good as minting it.
  const mayRead = sameUser(caller, token.owner) && token.expiresAt <= (caller?.token?.expiresAt ?? token.expiresAt);
  return {
    token: mayRead ? services.secrets.open(token.sealedValue) : undefined,
    id: token.id,
    owner: qualifiedName(token.owner),
    scope: qualifierOf(within.context),
    creation: new Date(token.createdAt).toISOString(),
    expiration: new Date(token.expiresAt).toISOString(),
    s3: token.sealedSecret !== undefined,
    ...Object.fromEntries(token.headers),
  };
}

async function create(call: Call): Promise<Response> {
  const { services, record, scope, request, args } = call;
  const wantsCookie = !args.has('setcookie') || args.flag('setcookie');
  const { token, value, secret } = await issueToken(services, record, scope, request.headers);
  const headers: Record<string, string> =
    wantsCookie && secret === undefined
      ? { 'Set-Cookie': tokenCookie(record, await cookieNameOf(services, scope), value, token.expiresAt) }
      : { 'Gateway-Token': value };
  return Response.json({ ...show(call, token, scope), token: value, secret }, { status: 201, headers });
}

/** By its value or its id. */
async function stored({ services }: Call, given = ''): Promise<Token | undefined> {
  const id = isUuid(given) ? tokenIdOf(given) : given.toLowerCase();
  return /^[0-9a-f]{40}$/.test(id) ? (await services.table.get(tokenKey(id)))?.value : undefined;
}

/** The one owner whose tokens are wanted, or nobody for all that the caller may see. */
async function wantedOwner({ services, record, scope, args }: Call): Promise<Owner | undefined> {
  const given = args.get('owner') ?? args.get('x-owner-meta');
  if (given !== undefined) {
    const { name, realm } = await parseLogin(services, scope, given);
    return { name, realm: realm?.uuid ?? '', qualifier: '' };
  }
  return (await administersTokens(services, record, realmOf(scope).uuid)) ? undefined : record.caller;
}

async function list(call: Call): Promise<z.output<typeof TOKEN>[]> {
  const { services, record, scope, args } = call;
  const caller = requireCaller(record);
  const size = pageSize(args);
  const marker = await stored(call, args.get('marker'));
  if (args.get('marker') && !marker)
    throw new SkepError('badArgument', 'The marker is not the id of a token. Start again.');
  const owner = await wantedOwner(call);
  const range = { prefix: owner && ownerPrefix(owner), after: marker && listedTokenKey(marker).sk };
  const administered = new Map<string, boolean>();
  const found: z.output<typeof TOKEN>[] = [];
  for await (const { value: token } of scan(services.table, tokensIn(scope.context.uuid), range)) {
    if (found.length >= size) break;
    const { realm } = token.owner;
    if (!administered.has(realm)) administered.set(realm, await administersTokens(services, record, realm));
    const visible = sameUser(caller, token.owner) || administered.get(realm);
    if (visible && token.expiresAt > services.clock.now()) found.push(show(call, token, scope));
  }
  return found;
}

/** The token in the path and where it was made, if it is live, made here or below, and the caller's to handle. */
async function addressed(call: Call): Promise<[Token, Scope] | undefined> {
  const { services, record, scope } = call;
  const token = await stored(call, call.params.token);
  const within = token && token.expiresAt > services.clock.now() ? await scopeOf(services, token.within) : undefined;
  if (!token || !within?.chain.some(({ uuid }) => uuid === scope.context.uuid)) return undefined;
  if (!reaches(record.caller, within)) return undefined;
  const mayHandle =
    sameUser(record.caller, token.owner) || (await administersTokens(services, record, token.owner.realm));
  return mayHandle ? [token, within] : undefined;
}

const noSuchToken = (): SkepError =>
  new SkepError('notFound', "There is no such token here. It may have expired, been revoked, or be another user's.");

async function validate(call: Call): Promise<z.output<typeof TOKEN>> {
  requireCaller(call.record);
  const found = await addressed(call);
  if (!found || !(await holderOf(call.services, found[0]))) throw noSuchToken();
  return show(call, ...found);
}

async function revoke(call: Call): Promise<Response> {
  const { services, record } = call;
  const caller = requireCaller(record);
  const [token, within] = (await addressed(call)) ?? [];
  if (!token || !within) throw noSuchToken();
  await stageRevocation(new Batch(services), token).commit();
  services.leases.forget();
  record.tags = { ...record.tags, tokenId: token.id };
  if (caller.token?.id === token.id && record.header('cookie')) {
    record.replyHeader?.('Set-Cookie', tokenCookie(record, await cookieNameOf(services, within), '', 0));
  }
  return Response.json(removed('Revoked the token.'));
}

const isTokenAdmin = async ({ services, record, scope }: Call): Promise<boolean> =>
  reaches(record.caller, scope) && (await administersTokens(services, record, realmOf(scope).uuid));

/** A user of the identity system in force here, its token administrator, or someone who holds a token made here. */
async function mayHoldTokens(call: Call): Promise<boolean> {
  const { services, record, scope } = call;
  const { caller } = record;
  if (!reaches(caller, scope)) return false;
  if (caller.realm === realmOf(scope).uuid || (await isTokenAdmin(call))) return true;
  return (await firstRows(services.table, tokensIn(scope.context.uuid), 1, { prefix: ownerPrefix(caller) })).length > 0;
}

const routesUnder = (under: (typeof REALM_KINDS)[number]): Route[] => {
  const place = under === 'root' ? 'the whole cluster' : `a ${under}`;
  const admits = async (call: Call): Promise<boolean> => (await addressed(call)) !== undefined || mayHoldTokens(call);
  const one = { under, path: '/tokens/{token}', admits };
  return [
    route({
      method: 'POST',
      under,
      path: '/tokens',
      summary: `Make a token or an S3 key pair for ${place}`,
      action: 'CreateToken',
      admits: isTokenAdmin,
      query: { setcookie: '`false` sends the header Gateway-Token in place of a cookie.' },
      headers: {
        'X-User-Token-Expires-Meta': 'POSIX seconds, +N days, YYYY, YYYY-MM-DD or an ISO 8601 time.',
        'X-User-Secret-Key-Meta': 'Makes an S3 key pair with this secret.',
        'X-Owner-Meta': 'Whose token it is, for token administrators.',
      },
      status: 201,
      answers: TOKEN,
      handle: create,
    }),
    route({
      method: 'GET',
      under,
      path: '/tokens',
      summary: `List the tokens made for ${place}: the caller's, and those that they administer`,
      action: 'ListTokens',
      admits: mayHoldTokens,
      query: { owner: "Only this user's.", marker: 'Starts after the token with this id.', size: 'The most to list.' },
      answers: z.array(TOKEN),
      handle: list,
    }),
    route({
      ...one,
      method: 'GET',
      summary: 'Validate a token, given by its value or id',
      action: 'ValidateToken',
      answers: TOKEN,
      handle: validate,
    }),
    route({
      ...one,
      method: 'DELETE',
      summary: 'Revoke a token, given by its value or id',
      action: 'DeleteToken',
      handle: revoke,
    }),
  ];
};

export const TOKEN_ROUTES: Route[] = REALM_KINDS.flatMap(routesUnder);
