import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { clientOf } from '../support/http.ts';
import { lacks } from '../support/prerequisites.ts';
import { eventually, PASSWORD, SKEP, startSkep, temporaryFolder } from '../support/skep.ts';
import { makeCertificate } from './certificate.ts';
import { allow, deny, localIdsys, login, policy } from './fixtures.ts';

const folder = temporaryFolder();
afterAll(() => rmSync(folder, { recursive: true }));

describe.skipIf(lacks('openssl', 'openssl'))('three nodes with TLS', () => {
  let skep, certificate;
  const ADMIN = { auth: `admin:${PASSWORD}` };

  async function send(method, url, { body = '', ca = certificate.pem, headers, ...options } = {}) {
    const length = { 'Content-Length': Buffer.byteLength(body) };
    const sent = request(url, { method, ca, agent: false, headers: { ...length, ...headers }, ...options }).end(body);
    const [response] = await once(sent, 'response');
    return { status: response.statusCode, headers: response.headers, text: await text(response) };
  }
  const manage = (method, path, json) =>
    send(method, `${skep.run.admin}/_admin/manage${path}`, { ...ADMIN, body: JSON.stringify(json) });
  const readEverywhere = (options) =>
    Promise.all(skep.run.nodes.map(async ({ scsp }) => (await send('GET', `${scsp}/b/x`, options)).status));
  const BUCKET = '/tenants/_system/domains/skep/buckets/b';

  beforeAll(async () => {
    certificate = makeCertificate(folder);
    skep = await startSkep({ args: ['--nodes', '3', '--tls-cert', certificate.cert, '--tls-key', certificate.key] });
    await manage('PUT', BUCKET);
    await send('POST', `${skep.run.scsp}/b/x`, { ...ADMIN, body: 'one' });
  });
  afterAll(() => skep.remove());

  test('speak it on every port, with APPEND too, and no port answers without', async () => {
    expect((await send('APPEND', `${skep.run.nodes[1].scsp}/b/x`, { ...ADMIN, body: ' two' })).status).toBe(201);
    for (const { scsp } of skep.run.nodes) expect((await send('GET', `${scsp}/b/x`, ADMIN)).text).toBe('one two');
    expect((await send('GET', `${skep.run.metrics}/metrics`)).status).toBe(200);
    expect((await send('HEAD', skep.run.s3)).status).toBe(403);
    for (const port of ['scsp', 's3', 'admin', 'metrics']) {
      await expect(clientOf(skep.run[port].replace('https', 'http'))('GET', '/')).rejects.toThrow();
    }
    expect((await manage('POST', '/tokens')).headers['set-cookie'][0]).toMatch(/; Secure$/);
  });

  test('all refuse a revoked token a second later', async () => {
    const { token } = JSON.parse((await manage('POST', '/tokens')).text);
    const as = { headers: { Cookie: `token=${token}` } };
    expect(await readEverywhere(as)).toEqual([200, 200, 200]);
    expect((await manage('DELETE', `/tokens/${token}`)).status).toBe(200);
    await setTimeout(1000);
    expect(await readEverywhere(as)).toEqual([401, 401, 401]);
  });

  test('all follow a changed policy a second later', async () => {
    const overTls = { Condition: { Bool: { 'aws:SecureTransport': true } } };
    for (const [statement, status] of [
      [allow('*', '*', '*', overTls), 200],
      [deny('*', 'GetObject'), 401],
    ]) {
      expect(await readEverywhere()).not.toContain(status);
      await manage('PUT', `${BUCKET}/etc/policy.json`, policy(statement));
      await setTimeout(1000);
      expect(await readEverywhere()).toEqual([status, status, status]);
    }
  });

  test('write one audit log', async () => {
    const replies = await Promise.all(skep.run.nodes.map(({ scsp }) => send('GET', scsp)));
    await eventually(() => {
      const log = readFileSync(join(skep.data, 'audit.log'), 'utf8');
      for (const { headers } of replies) expect(log).toContain(headers['gateway-request-id']);
    });
  });

  test('take up a renewed certificate', async () => {
    const renewed = makeCertificate(folder, 'renewed');
    copyFileSync(renewed.cert, certificate.cert);
    copyFileSync(renewed.key, certificate.key);
    await eventually(async () =>
      expect((await send('GET', `${skep.run.admin}/healthz`, { ca: renewed.pem })).status).toBe(200),
    );
  });

  test("do not start with half a pair, or with another certificate's key", async () => {
    const data = join(folder, 'unused');
    await expect(startSkep({ data, args: ['--tls-cert', certificate.cert] })).rejects.toThrow(
      'both --tls-cert and --tls-key',
    );
    const args = ['--tls-cert', certificate.cert, '--tls-key', makeCertificate(folder, 'stray').key];
    await expect(startSkep({ data, args })).rejects.toThrow(/Cannot use --tls-cert.*mismatch/);
  });
});

describe('root documents from files', () => {
  let skep;
  const [policyFile, idsysFile] = [join(folder, 'policy.json'), join(folder, 'idsys.json')];
  const args = ['--root-policy', policyFile, '--root-idsys', idsysFile, '--audit-log', '-'];
  const save = (path, value) =>
    writeFileSync(path, `\ufeff${JSON.stringify(value, null, 2).replaceAll('\n', '\r\n')}`, 'utf16le');
  const listsTenants = async (user) => (await skep.manage('GET', '/tenants', { user })).status;
  const reset = (data, ...more) =>
    promisify(execFile)(process.execPath, [SKEP, 'admin', 'reset-password', '--data', data, ...more], {
      env: { ...process.env, SKEP_ADMIN_PASSWORD: '' },
    });

  beforeAll(async () => {
    save(policyFile, policy(allow({ user: 'rita' })));
    save(idsysFile, localIdsys('', ['rita', 'sam']));
    skep = await startSkep({ args });
  });
  afterAll(() => skep.remove());

  test('take the place of the first admin, and are loaded again when they change', async () => {
    expect(await Promise.all(['rita@', 'sam@', 'admin@'].map((name) => listsTenants(login(name))))).toEqual([
      200, 403, 401,
    ]);
    save(policyFile, policy(allow({ user: 'sam' })));
    await eventually(async () => expect(await listsTenants(login('sam@'))).toBe(200));
    expect(await listsTenants(login('rita@'))).toBe(403);
  });

  test('stay in force when the file breaks, and a broken file stops a start', async () => {
    writeFileSync(policyFile, '{\n"Statement": oops}');
    await eventually(() => expect(skep.output()).toMatch(/--root-policy.*line 2/));
    expect(await listsTenants(login('sam@'))).toBe(200);
    await expect(startSkep({ data: join(folder, 'unused'), args })).rejects.toThrow(/--root-policy.*line 2/);
  });

  test('reset-password gets an operator back into a running cluster that denies everyone', async () => {
    save(policyFile, policy(allow({ user: 'sam' }), deny('*', '*', '*', { Sid: 'oops' })));
    await eventually(() => expect(skep.output()).toContain('no administrator'));
    const { stdout } = await reset(skep.data);
    expect(stdout).toMatch(/Removed the statement.*oops/);
    expect(await listsTenants(`!admin@:${/shown only now: (\w+)/.exec(stdout)[1]}`)).toBe(200);
    expect(await listsTenants(login('sam@'))).toBe(200);
    await expect(reset(join(folder, 'mistyped'))).rejects.toThrow('holds no catalog');
  });

  test('reset-password ends tokens only when asked to', async () => {
    const { token } = (await skep.manage('POST', '/tokens', { user: login('sam@') })).json();
    const check = async () =>
      (await skep.manage('GET', '/whoami', { user: null, headers: { Cookie: `token=${token}` } })).status;
    await reset(skep.data, 'sam');
    expect([await check(), await listsTenants(login('sam@'))]).toEqual([200, 401]);
    await reset(skep.data, 'sam', '--revoke-tokens');
    expect(await check()).toBe(401);
  });

  test('the audit log can go to standard output, and no log holds a password', () => {
    expect(skep.output()).toMatch(/ INFO \[\w{16}\] 4 .* Manage GET sam @ 200 /);
    expect([skep.output().includes('pw-'), existsSync(join(skep.data, 'audit.log'))]).toEqual([false, false]);
  });
});
