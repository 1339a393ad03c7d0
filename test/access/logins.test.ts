import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { movableClock, startInProcess } from '../support/in-process.ts';
import { lacks } from '../support/prerequisites.ts';
import { PASSWORD } from '../support/skep.ts';
import {
  ANONYMOUS,
  allow,
  asRoot,
  bearer,
  deny,
  localIdsys,
  login,
  makeTenant,
  must,
  policy,
  putPolicy,
} from './fixtures.ts';

let skep, manage, acme, other;
const pauses = [];
beforeAll(async () => {
  const clock = movableClock();
  skep = await startInProcess({ clock });
  // The node's loops pass a signal. What is left are the pauses of the login throttle.
  const { sleep } = clock;
  clock.sleep = async (milliseconds, signal) => (signal ? sleep(milliseconds, signal) : pauses.push(milliseconds));
  manage = asRoot(skep);
  acme = await makeTenant(skep, 'acme', ['ann', 'admin']);
  other = await makeTenant(skep, 'other', ['olga']);
  await must(manage('PUT', `${other.domain}/etc/idsys.json`, { json: localIdsys('other.test', ['dora']) }));
  await must(manage('PUT', '/users/rita', { json: { password: 'pw-rita-' } }));
  await must(acme.scsp('POST', '/b/x', { body: 'x' }));
});
afterAll(() => skep.remove());

const read = async (user, options) => (await acme.scsp('GET', '/b/x', { user, ...options })).status;

describe('the eight login forms', () => {
  const USERS = {
    ann: 'ann:pw-ann-acme',
    'dora@other.test': login('dora@other.test'),
    'olga+other': login('olga+other'),
  };
  const own = (name) => must(manage('PUT', acme.domain, { user: login('!admin@'), headers: { 'X-Owner-Meta': name } }));
  const everyone = { user: '*' };

  test.each(Object.entries(USERS))(
    '%s is held to every policy, and with ! to all but the bucket, if they own the domain',
    async (name, user) => {
      await own('rita@');
      await putPolicy(skep, acme.domain, allow(everyone));
      await putPolicy(skep, acme.bucket);
      expect([await read(user), await read(`!${user}`), await read(`${user}x`)]).toEqual([200, 401, 401]);
      await own(name);
      await putPolicy(skep, acme.bucket, deny(everyone));
      expect([await read(user), await read(`!${user}`)]).toEqual([401, 200]);
      await putPolicy(skep, acme.domain, deny(everyone));
      expect(await read(`!${user}`)).toBe(401);
    },
  );

  test('user@ is a root user under every policy, and !user@ under the root policy alone', async () => {
    await own('rita@');
    await putPolicy(skep, acme.domain);
    await putPolicy(skep, acme.bucket);
    expect([await read(login('rita@')), await read('rita:pw-rita-'), await read(login('!rita@'))]).toEqual([
      200, 401, 401,
    ]);
    await putPolicy(skep, acme.domain, deny(everyone));
    expect([await read(login('admin@')), await read(login('!admin@'))]).toEqual([401, 200]);
    await putPolicy(skep, acme.domain);
  });

  test('the lowest identity document wins, and a login that names nothing is just wrong', async () => {
    const head = async (user) => (await other.scsp('HEAD', '/b', { user })).status;
    expect([await head('olga:pw-olga-other'), await head(login('olga+other'))]).toEqual([401, 200]);
    for (const user of [
      'ann+nowhere:x',
      `ann@${'x'.repeat(5000)}:x`,
      ':',
      'ann',
      'ann:',
      '!:x',
      '@:x',
      '__proto__:x',
    ]) {
      expect(await read(user), user).toBe(401);
    }
  });
});

test("a tenant's owner gains nothing of the root's by a document, a header or a token", async () => {
  const user = login('ann+acme');
  const namesake = login('admin+acme');
  const put = (path, options) => manage('PUT', path, { user, ...options });
  await must(put(`${acme.tenant}/etc/policy.json`, { json: policy(allow('*')) }));
  await must(
    put(`${acme.tenant}/etc/idsys.json`, { json: localIdsys('acme', ['ann', 'admin'], { tokenAdmin: 'ann' }) }),
  );
  const token = (
    await must(manage('POST', `${acme.tenant}/tokens`, { user, headers: { 'X-Owner-Meta': 'admin' } }))
  ).json();
  expect(token.owner).toBe('admin+acme');
  for (const as of [{ user }, { user: namesake }, { user: `!${namesake}` }, bearer(token.token)]) {
    expect((await manage('GET', '/whoami', as)).json().administrator).toBe(false);
    for (const path of ['/tenants', '/etc/idsys.json', other.tenant])
      expect((await manage('GET', path, as)).status).toBe(403);
    expect((await skep.admin('GET', '/api/storage/clusters', as)).status).toBe(403);
    expect((await acme.scsp('GET', '/b/x?admin', as)).status).toBe(401);
  }
  expect(await read('admin@:pw-admin-acme')).toBe(401);

  // With no users of its own the tenant inherits the root's, and still has no say over them.
  await must(manage('PUT', '/tenants/bare', { headers: { 'X-Owner-Meta': 'ann+acme' } }));
  await must(put('/tenants/bare/etc/policy.json', { json: policy(allow('*')) }));
  for (const tenant of [acme.tenant, '/tenants/bare']) {
    for (const owner of ['admin@', '!admin@', 'admin+bare', 'admin@skep', 'admin+_system']) {
      const reply = await manage('POST', `${tenant}/tokens`, { user, headers: { 'X-Owner-Meta': owner } });
      expect(reply.status, `${tenant} ${owner}`).toBe(403);
    }
  }
  await putPolicy(skep, acme.tenant);
});

describe.skipIf(lacks('curl', 'curl'))('with curl', () => {
  async function curl(path, ...args) {
    const { port } = new URL(skep.run.scsp);
    const route = ['--noproxy', '*', '--connect-to', `acme.test:80:127.0.0.1:${port}`];
    const { stdout, stderr } = await promisify(execFile)('curl', [
      '-sv',
      '-w',
      '%{http_code}',
      ...route,
      ...args,
      `http://acme.test${path}`,
    ]);
    return { status: Number(stdout.slice(-3)), trace: stderr };
  }

  test('an administrator rescues a domain whose owner has locked everyone out', async () => {
    await must(acme.scsp('PUT', '/?policy', { json: policy(deny('*')) }));
    expect([await read(login('ann+acme')), (await acme.scsp('PUT', '/?policy')).status]).toEqual([401, 401]);
    const rescue = await curl(
      '/?policy',
      '-u',
      `!admin@:${PASSWORD}`,
      '-X',
      'PUT',
      '-H',
      'Content-type: application/json',
      '-d',
      '',
    );
    expect([rescue.status, await read(login('ann+acme')), await read(null)]).toEqual([201, 200, 401]);
  });

  test('a Deny on / hides the status page that a grant on /* shows', async () => {
    const open = allow(ANONYMOUS, ['GetObject'], '/*');
    await putPolicy(skep, acme.domain, open);
    expect((await curl('/')).status).toBe(200);
    await putPolicy(skep, acme.domain, open, deny(ANONYMOUS, ['GetObject'], '/', { Sid: 'AdminPage' }));
    expect([(await curl('/')).status, (await curl('/b/x')).status]).toEqual([401, 200]);
    await putPolicy(skep, acme.domain);
  });

  test('Digest logs a root user in for an admin request, once', async () => {
    for (const name of ['admin', 'admin@', '!admin@']) {
      expect((await curl('/b/x?admin', '--digest', '-u', `${name}:${PASSWORD}`)).status, name).toBe(200);
    }
    expect((await curl('/b/x?admin', '--digest', '-u', 'admin:wrong')).status).toBe(401);
    const { status, trace } = await curl('/b/x?admin', '--anyauth', '-u', `admin:${PASSWORD}`);
    expect([status, trace]).toEqual([200, expect.stringContaining('Basic realm="CAStor administrator"')]);
    const headers = { Authorization: /Authorization: (Digest .*)\r/.exec(trace)[1] };
    for (const [method, path] of [
      ['GET', '/b/x?admin'],
      ['DELETE', '/b/x?admin'],
      ['GET', '/b/x'],
    ]) {
      expect((await acme.scsp(method, path, { user: null, headers })).status).toBe(401);
    }
  });
});

describe('repeated failures', () => {
  test('are slowed, then turned away, while other users carry on', async () => {
    pauses.length = 0;
    const statuses = [];
    for (let guess = 0; guess < 20; guess++) statuses.push(await read(`dora@other.test:guess${guess}`));
    expect(statuses.slice(0, 8)).toEqual(Array(8).fill(401));
    expect(Math.max(...pauses)).toBeGreaterThan(2000);
    const burst = await Promise.all(Array.from({ length: 8 }, (_, guess) => read(`dora@other.test:more${guess}`)));
    expect(burst).toContain(429);
    expect(await read(login('ann+acme'))).toBe(200);
    skep.clock.advance(20_000);
    expect((await manage('GET', '/whoami', { user: login('dora@other.test') })).status).toBe(200);
  });

  test('are not counted for many first requests with the right password', async () => {
    await must(manage('PUT', `${acme.tenant}/users/new`, { json: { password: 'x' } }));
    pauses.length = 0;
    const replies = await Promise.all(
      Array.from({ length: 40 }, () => manage('GET', '/whoami', { user: 'new+acme:x' })),
    );
    expect([new Set(replies.map(({ status }) => status)), pauses]).toEqual([new Set([200]), []]);
  });
});
