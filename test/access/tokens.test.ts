import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { tokenKey } from '../../shared/catalog/keys/tokens.ts';
import { DAY, HOUR } from '../../shared/clock.ts';
import { findAccessKey } from '../../shared/identity/tokens.ts';
import { clientOf } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { ANONYMOUS, allow, asRoot, bearer, localIdsys, login, makeTenant, must, putPolicy } from './fixtures.ts';

let skep, manage, acme, other;
beforeAll(async () => {
  skep = await startInProcess();
  manage = asRoot(skep);
  acme = await makeTenant(skep, 'acme', ['ann', 'bob', 'cy']);
  other = await makeTenant(skep, 'other', ['olga']);
  await putPolicy(
    skep,
    acme.tenant,
    allow({ user: 'bob' }, ['CreateToken', 'GetObject']),
    allow(ANONYMOUS, 'GetObject', '/b/public'),
  );
  await putPolicy(skep, other.tenant, allow({ user: 'bob+acme' }));
  for (const name of ['x', 'public']) await must(acme.scsp('POST', `/b/${name}`, { body: 'x' }));
});
afterAll(() => skep.remove());

const TOKENS = '/tenants/acme/tokens';
const [ANN, BOB, CY] = ['ann', 'bob', 'cy'].map((name) => ({ user: login(`${name}+acme`) }));
const post = (as, headers, path = TOKENS) => manage('POST', path, { ...as, headers: { ...as.headers, ...headers } });
const mint = async (...request) => (await must(post(...request))).json();
const cookie = (token, name = 'token') => ({ user: null, headers: { Cookie: `a=b; ${name}=${token}` } });
const read = async (as) => (await acme.scsp('GET', '/b/x', as)).status;
const until = (expiry) => ({ 'X-User-Token-Expires-Meta': expiry });

describe('making one', () => {
  test('by the management route sets a cookie, or a header instead', async () => {
    const reply = await post(BOB, { 'X-Custom-Meta-Use': 'backup' });
    const made = reply.json();
    expect(made).toMatchObject({ token: expect.stringMatching(/^[0-9a-f]{32}$/), owner: 'bob+acme', scope: '+acme' });
    expect(Math.round((Date.parse(made.expiration) - Date.parse(made.creation)) / HOUR)).toBe(24);
    expect(reply.headers['set-cookie']).toEqual([
      expect.stringMatching(`^token=${made.token};.*HttpOnly; SameSite=Lax$`),
    ]);
    expect([await read(cookie(made.token)), await read(bearer(made.token))]).toEqual([200, 200]);
    expect((await manage('GET', `${TOKENS}/${made.token}`, BOB)).json()['x-custom-meta-use']).toBe('backup');
    const { headers, json } = await post(BOB, {}, `${TOKENS}/?setcookie=false`);
    expect([headers['set-cookie'], headers['gateway-token']]).toEqual([undefined, json().token]);
  });

  test.each(['scsp', 's3'])('by the token path of the %s port answers in words', async (port) => {
    const send = clientOf(skep.run[port], { user: 'bob:pw-bob-acme', headers: { Host: acme.host } });
    const token = (await must(send('POST', '/.TOKEN/'))).text.split(' ')[1];
    expect(await read(cookie(token))).toBe(200);
    expect((await send('GET', '/.TOKEN/')).json().map((each) => each.token)).toEqual([token]);
    expect((await send('GET', `/.TOKEN/${token}`)).json().scope).toBe('@acme.test');
    expect((await send('DELETE', `/.TOKEN/${token}`)).status).toBe(200);
    expect([(await send('GET', `/.TOKEN/${token}`)).status, await read(cookie(token))]).toEqual([404, 401]);
  });

  test('follows the cookie name and token path of the identity document', async () => {
    const json = localIdsys('other', ['olga'], { cookieName: 'sid', tokenPath: '/login/' });
    await must(manage('PUT', `${other.tenant}/etc/idsys.json`, { json }));
    const reply = await must(other.scsp('POST', '/login'));
    const token = /^sid=(\w+)/.exec(reply.headers['set-cookie'][0])[1];
    expect((await other.scsp('HEAD', '/b', cookie(token, 'sid'))).status).toBe(200);
    expect((await manage('PUT', `${other.domain}/buckets/login`)).json().message).toContain('token path');
  });

  test('with a secret gives an S3 key, which is no login and never shows its secret again', async () => {
    const reply = await post(BOB, { 'X-User-Secret-Key-Meta': 'hush' });
    const { token, secret } = reply.json();
    expect([secret, reply.headers['set-cookie']]).toEqual(['hush', undefined]);
    expect(await findAccessKey(skep.services, token)).toMatchObject({ secret: 'hush', caller: { name: 'bob' } });
    expect([await read(cookie(token)), await read(bearer(token))]).toEqual([401, 401]);
    expect((await manage('GET', TOKENS, BOB)).text).not.toContain('hush');
    expect(await findAccessKey(skep.services, (await mint(BOB)).token)).toBeUndefined();
  });

  test.each([
    ['4102444800', '2100-01-01T00:00:00.000Z'],
    ['2100', '2100-01-01T00:00:00.000Z'],
    ['2100-02-28', '2100-02-28T00:00:00.000Z'],
    ['2100-02-28T10:30:00', '2100-02-28T10:30:00.000Z'],
    ['2100-02-28T10:30:00.5+02:00', '2100-02-28T08:30:00.500Z'],
    ['9999', '9999-01-01T00:00:00.000Z'],
  ])('takes the expiry %s', async (expiry, expected) => {
    expect((await mint(BOB, until(expiry))).expiration).toBe(expected);
  });

  test.each(['tomorrow', '2100-02-30', '2100-01-01T25:00', '2001', '+0', '-1', '+1e9', '4102444800000000', ''])(
    'refuses the expiry "%s"',
    async (expiry) => {
      const reply = await post(BOB, until(expiry));
      expect([reply.status, reply.json().message]).toEqual([400, expect.stringContaining('X-User-Token-Expires-Meta')]);
    },
  );
});

describe('a token', () => {
  test('works only where it was made', async () => {
    const { token } = await mint(BOB);
    expect((await other.scsp('HEAD', '/b', BOB)).status).toBe(200);
    const refused = await other.scsp('HEAD', '/b', bearer(token));
    expect([refused.status, refused.headers['castor-system-error-text']]).toEqual([
      401,
      expect.stringContaining('only inside'),
    ]);
    expect((await post(bearer(token), {}, `${other.tenant}/tokens`)).status).toBe(403);
    const narrow = await mint(ANN, {}, `${acme.domain}/tokens`);
    expect((await post(bearer(narrow.token))).status).toBe(403);
    expect((await manage('GET', TOKENS, bearer(narrow.token))).status).toBe(403);
  });

  test('cannot make or read one that outlives it, nor change a password', async () => {
    const [short, long] = [await mint(BOB, until('+0.5')), await mint(BOB, until('+30'))];
    const as = bearer(short.token);
    expect((await mint(as)).expiration).toBe(short.expiration);
    expect((await post(as, until('+1'))).json().message).toContain('outlives');
    for (const path of [TOKENS, `${TOKENS}/${long.id}`]) {
      const { text } = await must(manage('GET', path, as));
      expect([text.includes(long.id), text.includes(long.token)]).toEqual([true, false]);
    }
    expect((await manage('PUT', '/whoami/password', { ...as, json: { password: 'mine' } })).status).toBe(403);
  });

  test('ends with its user, and does not come back with the name', async () => {
    const user = `${acme.tenant}/users/temp`;
    await must(manage('PUT', user, { json: { password: 'x' } }));
    const as = bearer((await mint(ANN, { 'X-Owner-Meta': 'temp' })).token);
    await must(manage('PUT', user, { json: { groups: ['new'] } }));
    expect((await manage('GET', '/whoami', as)).json().groups).toEqual(['new']);
    await must(manage('DELETE', user));
    expect((await manage('GET', '/whoami', as)).status).toBe(401);
    await must(manage('PUT', user, { json: { password: 'x' } }));
    expect((await manage('GET', '/whoami', as)).status).toBe(401);
  });
});

describe("other users' tokens", () => {
  test('are out of sight and reach for an ordinary user', async () => {
    const { token, id } = await mint(BOB);
    for (const query of ['', '?owner=bob']) expect((await manage('GET', TOKENS + query, CY)).json()).toEqual([]);
    for (const method of ['GET', 'DELETE']) expect((await manage(method, `${TOKENS}/${id}`, CY)).status).toBe(404);
    expect((await post(BOB, { 'X-Owner-Meta': 'ann' })).status).toBe(403);
    expect(await read(bearer(token))).toBe(200);
  });

  test("are made, listed without their value and revoked by the token administrator, but not the root's", async () => {
    await must(
      manage('PUT', `${acme.tenant}/etc/idsys.json`, {
        json: { local: { tokenAdmin: 'cy', users: { ann: {}, bob: {}, cy: {} } } },
      }),
    );
    const [bobs, roots] = [await mint(CY, { 'X-Owner-Meta': 'bob' }), await mint({})];
    expect(await read(bearer(bobs.token))).toBe(200);
    const { text } = await must(manage('GET', TOKENS, CY));
    expect([bobs.id, bobs.token, roots.id].map((part) => text.includes(part))).toEqual([true, false, false]);
    for (const as of [CY, ANN]) expect((await manage('DELETE', `${TOKENS}/${roots.id}`, as)).status).toBe(404);
    await must(manage('DELETE', `${TOKENS}/${bobs.id}`, CY));
    expect(await read(bearer(bobs.token))).toBe(401);
  });

  test('are not for whoever takes the domain name of a root token administrator', async () => {
    const json = { local: { tokenAdmin: 'olga@vacant.test', users: { admin: {} } } };
    await must(manage('PUT', '/etc/idsys.json', { json }));
    const olga = { user: login('olga+other') };
    await must(manage('PUT', `${other.tenant}/domains/vacant.test`, olga));
    await must(manage('PUT', '/users/another', { json: { password: 'x' } }));
    expect((await post(olga, { 'X-Owner-Meta': 'admin@' }, '/tokens')).status).toBe(403);
  });

  test('are listed a page at a time', async () => {
    const ids = async (query) => (await must(manage('GET', TOKENS + query))).json().map(({ id }) => id);
    const all = await ids('');
    expect(all.length).toBeGreaterThan(5);
    expect([...(await ids('?size=3')), ...(await ids(`?marker=${all[2]}`))]).toEqual(all);
  });
});

describe('expiry', () => {
  const isStored = async ({ id }) => (await skep.services.table.get(tokenKey(id))) !== undefined;

  test('holds before any handler runs: the request goes on as anonymous, and the cookie is removed', async () => {
    const made = await mint(BOB, until('+1'));
    skep.clock.advance(DAY);
    const [closed, open] = await Promise.all(
      ['x', 'public'].map((name) => acme.scsp('GET', `/b/${name}`, cookie(made.token))),
    );
    expect([closed.status, open.status, await isStored(made)]).toEqual([401, 200, true]);
    expect(closed.headers['castor-system-error-text']).toContain('expired');
    for (const { headers } of [closed, open, await manage('GET', '/whoami', cookie(made.token))]) {
      expect(headers['set-cookie']).toEqual([expect.stringMatching(/^token=;.*Max-Age=0/)]);
    }
    await skep.drain();
    expect(await isStored(made)).toBe(false);
  });

  test('leaves a token made while the handler runs valid until its time, and not after', async () => {
    const old = await Promise.all(Array.from({ length: 20 }, () => mint(BOB, until('+1'))));
    skep.clock.advance(DAY);
    const [, made] = await Promise.all([skep.drain(), mint(BOB, until('+1'))]);
    expect(await Promise.all(old.map(isStored))).not.toContain(true);
    skep.clock.advance(DAY - HOUR);
    await skep.drain();
    expect(await read(bearer(made.token))).toBe(200);
    skep.clock.advance(HOUR);
    expect(await read(bearer(made.token))).toBe(401);
  });

  test("and reclaiming a tenant remove the tokens' rows", async () => {
    const made = await mint({}, until('+100'), `${other.tenant}/tokens`);
    await must(manage('DELETE', `${other.tenant}?recursive=now`));
    for (let round = 0; round < 10; round++) {
      skep.clock.advance(HOUR);
      await skep.drain();
    }
    expect(await isStored(made)).toBe(false);
  });
});
