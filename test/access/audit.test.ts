import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { auditLine } from '../../shared/audit/line.ts';
import { HOUR } from '../../shared/clock.ts';
import { newRequestRecord } from '../../shared/request-record.ts';
import { clientOf } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { eventually, PASSWORD } from '../support/skep.ts';
import { asRoot, bearer, login, makeTenant, must } from './fixtures.ts';

const FIELDS = (
  'date time level id format source host type operation user authDomain status in out elapsed backend ' +
  'domain bucket path version query action tags'
).split(' ');

let skep, manage, acme;
beforeAll(async () => {
  skep = await startInProcess();
  manage = asRoot(skep);
  acme = await makeTenant(skep, 'acme', ['ann', 'zoë 😀']);
});
afterAll(() => skep.remove());

const logFiles = () => readdirSync(skep.folder).filter((name) => /^audit\.log(\.\d+)?$/.test(name));
const wholeLog = () =>
  logFiles()
    .map((name) => readFileSync(join(skep.folder, name), 'utf8'))
    .join('');

/** The lines logged under a reply's request id, as objects. */
const linesOf = ({ headers }, count = 1) =>
  eventually(() => {
    const lines = wholeLog()
      .split('\n')
      .filter((line) => line.includes(`[${headers['gateway-request-id']}`));
    expect(lines).toHaveLength(count);
    return lines.map((line) => {
      expect(line.split(' ')).toHaveLength(23);
      return Object.fromEntries(line.split(' ').map((value, index) => [FIELDS[index], value]));
    });
  }, 20);
const lineOf = async (sent) => (await linesOf(await sent))[0];

test('a request is logged with all its fields', async () => {
  const reply = await acme.scsp('POST', '/b/dir/a.txt?gencontentmd5', {
    body: 'hello',
    headers: { 'Gateway-Audit-Id': `job-${'7'.repeat(40)}` },
  });
  expect(await lineOf(reply)).toMatchObject({
    date: expect.stringMatching(/^\d{4}-\d\d-\d\d$/),
    time: expect.stringMatching(/^\d\d:\d\d:\d\d,\d{3}$/),
    level: 'INFO',
    id: `[${reply.headers['gateway-request-id']}-job${'7'.repeat(29)}]`,
    ...{ format: '4', source: '127.0.0.1', host: 'acme.test', type: 'Scsp', operation: 'POST' },
    ...{
      user: 'ann',
      authDomain: '+acme',
      status: '201',
      in: '5',
      out: String(reply.body.length),
      backend: '127.0.0.1',
    },
    ...{ domain: 'acme.test', bucket: 'b', path: 'dir/a.txt', query: '?gencontentmd5', action: 'PutObject' },
    tags: expect.stringMatching(/^\[auth:\d+/),
  });
});

test('every port logs, and refusals too', async () => {
  const refused = await lineOf(acme.scsp('GET', '/b/x', { user: null }));
  expect(refused).toMatchObject({
    user: '-',
    status: '401',
    action: 'GetObject',
    tags: expect.stringContaining('error:accessDenied'),
  });
  expect(await lineOf(manage('GET', acme.tenant))).toMatchObject({
    type: 'Manage',
    user: 'admin',
    authDomain: '@',
    action: 'GetTenant',
  });
  expect(await lineOf(clientOf(skep.run.s3)('HEAD', '/'))).toMatchObject({ type: 'S3', status: '403' });
  expect(await lineOf(clientOf(skep.run.metrics)('GET', '/metrics'))).toMatchObject({
    path: '/metrics',
    status: '200',
  });
});

test('a bucket that does not exist is logged as it was asked for', async () => {
  expect(await lineOf(acme.scsp('GET', '/none/a/b'))).toMatchObject({ status: '404', bucket: 'none', path: 'a/b' });
});

test.each(['a b', 'line\nbreak\r', '😀', '-', '100%', 'a+b', '\u2028'])(
  'the name %j stays one field, and decodes to itself',
  async (name) => {
    const line = await lineOf(acme.scsp('GET', `/b/${encodeURIComponent(name)}`, { user: login('zoë 😀+acme') }));
    expect([line.path === '-', decodeURIComponent(line.path), decodeURIComponent(line.user)]).toEqual([
      false,
      name,
      'zoë 😀',
    ]);
  },
);

test('any text at all gives 23 printable fields', () => {
  const text = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('', ' ', '\n', '\ud800', '%', '/a b?c d'));
  const check = (a, b, c) => {
    const record = newRequestRecord({
      port: 'scsp',
      startedAt: 0,
      method: a,
      target: b,
      secure: false,
      sourceIp: c,
      header: () => c,
    });
    const scope = { domain: { name: a }, bucket: c ? { name: c } : undefined };
    Object.assign(record, { scope, objectName: b, versionId: a, caller: { name: b, qualifier: '' }, tags: { [a]: c } });
    expect(auditLine(record, 1)).toMatch(/^([!-~]+ ){22}[!-~]+$/);
  };
  fc.assert(fc.property(text, text, text, check), { seed: 5, numRuns: 2000 });
});

test('a read that is cut short is logged as 500, with the bytes that were sent', async () => {
  const size = 32 * 1024 * 1024;
  await must(acme.scsp('POST', '/b/big', { body: Buffer.alloc(size) }));
  const sent = request(`${skep.run.scsp}/b/big?domain=acme.test`, { auth: login('ann+acme') }).end();
  const [response] = await once(sent, 'response');
  await once(response, 'data');
  response.destroy();
  const line = await lineOf(response);
  expect([line.status, Number(line.out) > 0 && Number(line.out) < size]).toEqual(['500', true]);
});

test('a recursive delete logs each object under the id of its request', async () => {
  const reply = await must(manage('DELETE', `${acme.bucket}?recursive=now`));
  skep.clock.advance(HOUR);
  await skep.drain();
  const [first, ...rest] = await linesOf(reply, 3);
  expect(first.action).toBe('DeleteBucket');
  expect(rest.map(({ operation, user, bucket, path }) => [operation, user, bucket, path])).toEqual([
    ['DELETE', 'admin', 'b', 'big'],
    ['DELETE', 'admin', 'b', 'dir/a.txt'],
  ]);
});

test('no password, token, secret or signature is logged or echoed', async () => {
  const tokens = `${acme.tenant}/tokens`;
  const { token } = (await must(manage('POST', tokens))).json();
  const key = (await must(manage('POST', tokens, { headers: { 'X-User-Secret-Key-Meta': 'hush-secret' } }))).json()
    .token;
  const s3 = clientOf(skep.run.s3);
  await must(manage('GET', `${tokens}/${token}`, bearer(token)));
  await must(manage('GET', `${tokens}?marker=${token}`));
  const failures = [
    await manage('GET', '/tenants', { user: 'typed-password-as-name:hush-password' }),
    await manage('PUT', `${tokens}/${token}`),
    await manage('GET', `${tokens}/${token}/more`),
    await manage('GET', `/tenants/none/tokens/${token}`),
    await manage('PUT', `${acme.tenant}/etc/idsys.json`, {
      body: '{"local": {"users": {"a": {"password": hush-json}}}}',
    }),
    await acme.scsp('GET', `/.TOKEN/${token}`, { user: null }),
    await acme.scsp('GET', `/.TOKEN/${token}?domain=none.test`, { user: null }),
    await s3(
      'GET',
      `/b/x?X-Amz-Credential=${key}%2F20300101&X-Amz-%53ignature=hush-sig&X-Amz-Security-Token=hush-session`,
    ),
    await s3('GET', `/b/x?AWSAccessKeyId=${key}&Signature=hush-sig&Expires=1`),
  ];
  await linesOf(failures.at(-1));
  const everything = wholeLog() + failures.map(({ text }) => text).join('');
  for (const secret of [token, key, 'hush', 'typed-password', 'pw-', PASSWORD])
    expect(everything).not.toContain(secret);
  expect(wholeLog()).toContain('Signature=MASKED&Expires=1');
});

test('the log is rotated by size, in whole lines, and only so many files are kept', async () => {
  for (const [name, value] of [
    ['auditFileBytes', 2048],
    ['auditFiles', 3],
  ]) {
    await must(skep.admin('PUT', `/api/storage/clusters/skep/settings/gateway.${name}`, { json: { value } }));
  }
  await lineOf(manage('GET', '/version'));
  let last;
  for (let count = 0; count < 150; count++) last = await manage('GET', '/version');
  await lineOf(last);
  expect(logFiles().sort()).toEqual(['audit.log', 'audit.log.1', 'audit.log.2', 'audit.log.3']);
  const lines = wholeLog().trimEnd().split('\n');
  expect(new Set(lines.map((line) => line.split(' ').length))).toEqual(new Set([23]));
  expect(lines.length).toBeLessThan(150);
});
