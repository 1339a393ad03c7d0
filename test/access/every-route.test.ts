import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { fullPath } from '../../functions/api/route.ts';
import { ROUTES } from '../../functions/api/routes.ts';
import { ACTIONS } from '../../shared/access/actions.ts';
import { METHODS } from '../../storage/scsp/pages.ts';
import { CONTEXT } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { allow, asRoot, bearer, login, makeCast, must, putPolicy } from './fixtures.ts';

const BASE = '/_admin/manage';
/** Written out here, so that a route cannot become public by its own say-so. */
const PUBLIC = [`GET ${BASE}/version`, `GET ${BASE}/openapi.json`, `GET ${BASE}/meter/status`];
const PARAMS = { tenant: 'acme', domain: 'acme.test', bucket: 'b', cluster: 'skep', document: 'notes.json' };

const titleOf = (route) => `${route.method} ${fullPath(route)}`;

let skep, acme, cast, tokens;
beforeAll(async () => {
  skep = await startInProcess();
  ({ acme, cast } = await makeCast(skep));
  // Deletes without `recursive` then get as far as "not empty", and no further.
  await must(acme.scsp('POST', '/b/anchor', { body: 'x' }));
  const mint = async (path) => (await must(asRoot(skep)('POST', `${path}/tokens`))).json().token;
  tokens = { cluster: await mint(''), otherTenant: await mint('/tenants/other') };
});
afterAll(() => skep.remove());

/** What any user may ask about themselves. Each handler shows only the caller's own, as tokens.test.ts checks. */
function isOwnBusiness({ method, under, path }, user) {
  if (under === 'root' && path.startsWith('/whoami')) return true;
  const aboutSelf = path === '/whoami' || (path.startsWith('/tokens') && method !== 'POST');
  return aboutSelf && under !== 'root' && user.includes('+acme:');
}

function mayPass(route, { user, allowed, administrator }) {
  if (PUBLIC.includes(titleOf(route)) || administrator) return true;
  if (!user) return false;
  if (isOwnBusiness(route, user)) return true;
  return allowed && !['root', 'storage'].includes(route.under) && route.action !== 'Administer';
}

describe.each(ROUTES.map((route) => [titleOf(route), route]))('%s', (title, route) => {
  const path = fullPath(route).replace(/\{(\w+)\}/g, (_, name) => PARAMS[name] ?? 'nothing');
  const json = ['PUT', 'POST', 'PATCH'].includes(route.method) ? {} : undefined;
  const outcome = async (options) => {
    const { status, text } = await skep.admin(route.method, path, { json, ...options });
    expect(status, text).toBeLessThan(500);
    expect(text).not.toMatch(/There is no route|This route takes only/);
    return status === 401 || status === 403 ? status : 'let in';
  };

  test('lets in just those whom it should', async () => {
    expect(PUBLIC.includes(title) ? ['public'] : [...ACTIONS, 'Administer']).toContain(route.action);
    for (const member of cast) {
      const refusal = member.user ? 403 : 401;
      expect(await outcome({ user: member.user }), member.role).toBe(mayPass(route, member) ? 'let in' : refusal);
    }
    expect(await outcome(bearer(tokens.cluster)), "the administrator's token").toBe('let in');
    const anyone = PUBLIC.includes(title) || (route.under === 'root' && route.path.startsWith('/whoami'));
    expect(await outcome(bearer(tokens.otherTenant)), 'their token for another tenant').toBe(anyone ? 'let in' : 403);
  });
});

const ADMINISTRATORS = 'the administrators';
const text = { body: 'x' };
/** `@` stands for a name of the caller's own, and `%` for an unnamed object. Each row has the action that it takes. */
const SCSP = [
  ['GET', '/', 'GetObject'],
  ['GET', '/?format=json', 'ListDomain'],
  ['HEAD', '/?domain=acme.test', 'GetDomain'],
  ['PUT', '/?domain=acme.test', 'PutDomain'],
  ['COPY', '/?domain=acme.test', 'CopyDomain'],
  ['PUT', '/?policy', 'PutPolicy', { json: {} }],
  ['GET', '/?policy', 'GetPolicy'],
  ['DELETE', '/?policy', 'DeletePolicy'],
  ['PUT', '/?idsys', 'PutPolicy'],
  ['POST', '/@', 'CreateBucket', { headers: CONTEXT }],
  ['HEAD', '/@', 'GetBucket'],
  ['PUT', '/@', 'PutBucket'],
  ['COPY', '/@', 'CopyBucket'],
  ['PUT', '/@?policy', 'PutPolicy', { json: {} }],
  ['GET', '/@?format=json', 'ListBucket'],
  ['DELETE', '/@?recursive', 'DeleteBucket'],
  ['POST', '/b/@', 'PutObject', text],
  ['PUT', '/b/@', 'PutObject', text],
  ['APPEND', '/b/@', 'AppendObject', text],
  ['COPY', '/b/@', 'CopyObject'],
  ['GET', '/b/@', 'GetObject'],
  ['HEAD', '/b/@', 'GetObject'],
  ['POST', '/b/@?uploads', 'PutObject'],
  ['DELETE', '/b/@', 'DeleteObject'],
  ['POST', '/?alias', 'PutObject', text],
  ['GET', '/%', 'GetObject'],
  ['GET', '/%?domain=other.test', 'GetObject'],
  ['APPEND', '/%?alias&domain=other.test', 'AppendObject', text],
  ['POST', '/.TOKEN/', 'CreateToken'],
  ['POST', '/?domain=@.example', ADMINISTRATORS, { headers: CONTEXT }],
  ['GET', '/b/anchor?admin', ADMINISTRATORS],
  ['SEND', '/b/anchor?admin&feedid=all', ADMINISTRATORS],
];

describe('SCSP', () => {
  let unnamed;
  beforeAll(async () => {
    unnamed = (await must(acme.scsp('POST', '/?alias', text))).headers['content-uuid'];
  });
  const send = ([method, path, , options], name, user) =>
    acme.scsp(method, path.replace('@', name).replace('%', unnamed), { ...options, user });

  test('has no method that this walk leaves out', () => {
    expect(new Set(SCSP.map(([method]) => method))).toEqual(new Set(METHODS));
  });

  test('lets in just those whom it should', async () => {
    for (const [index, { role, user, allowed, administrator }] of cast.entries()) {
      for (const row of SCSP) {
        const { status } = await send(row, `n${index}`, user);
        const passes = row[2] === ADMINISTRATORS ? administrator : allowed;
        const what = `${role}: ${row[0]} ${row[1]} gave ${status}`;
        if (!passes) expect(status, what).toBe(401);
        else expect(row[0] === 'SEND' ? status !== 401 && status < 500 : status < 300, what).toBe(true);
      }
    }
  });

  test('asks for the one action that each request takes, and no other will do', async () => {
    const user = login('stranger+acme');
    for (const row of SCSP.filter(([, , action]) => action !== ADMINISTRATORS)) {
      const others = ACTIONS.filter((action) => action !== row[2] && action !== 'TokenAdmin');
      await putPolicy(skep, acme.tenant, allow({ user: 'stranger' }, others));
      expect((await send(row, 'exact', user)).status, `${row[0]} ${row[1]} without ${row[2]}`).toBe(401);
      await putPolicy(skep, acme.tenant, allow({ user: 'stranger' }, row[2]));
      expect((await send(row, 'exact', user)).status, `${row[0]} ${row[1]} with ${row[2]}`).toBeLessThan(300);
      if (row[2] !== 'CreateBucket') continue;
      await must(asRoot(skep)('PUT', `${acme.domain}/buckets/exact`, { headers: { 'X-Owner-Meta': 'owner' } }));
    }
  });

  test('deletes a domain only for those who may', async () => {
    await putPolicy(skep, acme.tenant, allow({ user: 'granted' }));
    for (const { role, user, allowed } of cast) {
      await must(asRoot(skep)('PUT', `${acme.tenant}/domains/short.example`));
      const { status } = await acme.scsp('DELETE', '/?domain=short.example&recursive', { user });
      expect(status, role).toBe(allowed ? 200 : 401);
    }
  });
});
