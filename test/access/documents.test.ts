import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { documentKey } from '../../shared/catalog/keys/contexts.ts';
import { startInProcess } from '../support/in-process.ts';
import { ANONYMOUS, allow, asRoot, deny, localIdsys, login, makeTenant, must, policy, putPolicy } from './fixtures.ts';

let skep, manage, acme;
beforeAll(async () => {
  skep = await startInProcess();
  manage = asRoot(skep);
  acme = await makeTenant(skep, 'acme', ['ann', 'bob']);
  await must(acme.scsp('POST', '/b/%C3%A9', { body: 'x' }));
});
afterAll(() => skep.remove());

const read = async (user) => (await acme.scsp('GET', '/b/%C3%A9', { user })).status;
const utf16 = (text) => Buffer.from(text, 'utf16le');
const SAVED_AS = {
  'with a BOM': (text) => `\ufeff${text}`,
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'as UTF-16LE': (text) => utf16(`\ufeff${text}`),
  'as UTF-16BE': (text) => utf16(`\ufeff${text}`).swap16(),
  'as UTF-16 without a BOM': utf16,
  'with field names in capitals': (text) =>
    text.replace(/"(Statement|Effect|Allow|Principal|user|local|users|password)"/g, (word) => word.toUpperCase()),
};

test.each(Object.entries(SAVED_AS))('documents saved %s read like clean ones', async (name, save) => {
  const put = (document, value) =>
    must(manage('PUT', `${acme.domain}/etc/${document}`, { body: save(JSON.stringify(value, null, 2)) }));
  await put('idsys.json', { local: { users: { zoë: { password: name } } } });
  await put('policy.json', policy(allow({ user: 'zoë' }, 'GetObject', '/b/é')));
  expect(await read(`zoë:${name}`)).toBe(200);
  for (const document of ['idsys.json', 'policy.json']) await must(manage('DELETE', `${acme.domain}/etc/${document}`));
});

test('a name is the same whichever way its accents are stored, and with spaces around it', async () => {
  await must(manage('PUT', `${acme.domain}/users/${encodeURIComponent('zoe\u0308')}`, { json: { password: 'x' } }));
  await putPolicy(skep, acme.domain, allow({ user: '*' }));
  expect(await read('zo\u00eb:x')).toBe(200);
  await putPolicy(skep, acme.domain, allow({ user: '*' }), deny({ user: ' ZOE\u0308 ' }));
  expect([await read('zo\u00eb:x'), await read('zoe\u0308:x')]).toEqual([401, 401]);
  for (const document of ['idsys.json', 'policy.json']) await must(manage('DELETE', `${acme.domain}/etc/${document}`));
});

describe('a broken policy is refused with its line or field, and the old one stays', () => {
  const good = allow(ANONYMOUS, 'GetObject');
  const changed = (fields) => JSON.stringify(policy(good, { ...good, ...fields }));
  beforeAll(() => putPolicy(skep, acme.bucket, good));

  test.each([
    ['line 3, column 1', '{\r\n"Statement": [],\r\n}'],
    ['ends too early', '{"Statement": ['],
    ['(top level)', '[]'],
    ['"Statements"', '{"Statements": []}'],
    ['Statement.1.Effect', changed({ Effect: 'Permit' })],
    ['Statement.1.Effect: is given twice', changed({ effect: 'Deny' })],
    [
      '"Effect" is given twice',
      '{"Statement":[{"Effect":"Deny","Principal":"*","Action":"*","Resource":"*","Effect":"Allow"}]}',
    ],
    ['Statement.1.Action.1: unknown action "GetObjekt"', changed({ Action: ['Get*', 'GetObjekt'] })],
    ['unknown action "Administer"', changed({ Action: 'Administer' })],
    ['Statement.1.Action: must not be empty', changed({ Action: [] })],
    ['Statement.1.Action: give either', changed({ NotAction: 'PutObject' })],
    ['Statement.1.Resource: give either', changed({ Resource: undefined })],
    ['Statement.1.Principal', changed({ Principal: { users: ['bob'] } })],
    ['"Conditions"', changed({ Conditions: {} })],
    ['unknown operator "StringSounds"', changed({ Condition: { StringSounds: { Referer: 'a' } } })],
    ['unknown condition key "Moon"', changed({ Condition: { StringLike: { Moon: 'a' } } })],
    ['__proto__', changed({ Condition: 0 }).replace(':0', ':{"__proto__":{"Referer":"a"}}')],
    ['"10.0.0.0/33" is not an address', changed({ Condition: { IpAddress: { SourceIp: '10.0.0.0/33' } } })],
    ['"soon" is not an ISO', changed({ Condition: { DateLessThan: { CurrentTime: 'soon' } } })],
    ['policy variables', changed({ Resource: `/b/$${'{aws:username}'}` })],
    ['too many wildcards', changed({ Resource: `*${'a?'.repeat(600)}*` })],
    ['Statement: Too big', JSON.stringify(policy(...Array(1001).fill(good)))],
    ['nested deeper', `${'['.repeat(100)}${']'.repeat(100)}`],
  ])('%s', async (cause, body) => {
    const reply = await manage('PUT', `${acme.bucket}/etc/Policy.JSON`, { body });
    expect([reply.status, reply.json().message]).toEqual([400, expect.stringContaining(cause)]);
    expect(await read(null)).toBe(200);
  });
});

describe('an identity document', () => {
  const path = '/tenants/acme/etc/idsys.json';
  const ldap = { ldaphost: '127.0.0.1', userBase: 'dc=a' };

  test.each([
    ['exactly one back end', {}],
    ['exactly one back end', { local: {}, ldap }],
    ['"pam"', { pam: {} }],
    ['local.users.new.password', { local: { users: { new: {} } } }],
    ['local.users.ann.password: must not be empty', { local: { users: { ann: { password: '' } } } }],
    ['"passwordHash"', { local: { users: { ann: { passwordHash: 'hunter2' } } } }],
    ['local.users.admin@', localIdsys('x', ['admin@'])],
    ['local.users.!admin', localIdsys('x', ['!admin'])],
    ['letter case', localIdsys('x', ['ann', 'Ann'])],
    ['local.tokenPath', { local: { tokenPath: '/_admin/' } }],
    ['ldap.ldaphost', { ldap: { ...ldap, ldaphost: 'ldap://a/', adminPassword: 'hunter2' } }],
    ['ldap.userFilter', { ldap: { ...ldap, userFilter: '(a=b' } }],
  ])('is refused for %s, and the old one stays', async (cause, json) => {
    const reply = await manage('PUT', path, { json });
    expect([reply.status, reply.json().message]).toEqual([400, expect.stringContaining(cause)]);
    expect(reply.text).not.toMatch(/hunter2|pw-/);
    expect(await read(login('ann+acme'))).toBe(200);
  });

  test('shows and stores no password, and keeps them when it is written back', async () => {
    const shown = await manage('GET', path);
    expect(shown.json()).toEqual({ local: { users: { ann: {}, bob: {} } } });
    await must(manage('PUT', path, { body: shown.text }));
    expect(await read(login('ann+acme'))).toBe(200);
    const { uuid } = (await manage('GET', acme.tenant)).json();
    const stored = (await skep.services.table.get(documentKey(uuid, 'idsys.json'))).value;
    expect(stored).toContain('scrypt');
    expect(stored).not.toContain('pw-');
  });

  test('has no place in a bucket', async () => {
    expect((await manage('PUT', `${acme.bucket}/etc/idsys.json`, { json: localIdsys('x', []) })).status).toBe(400);
  });
});

describe('other documents', () => {
  test('hold any JSON up to the limit, are listed, and go with an empty body', async () => {
    const path = `${acme.tenant}/etc`;
    await must(manage('PUT', `${path}/notes.json`, { body: '[1, "two"]', headers: { 'Content-Type': 'text/plain' } }));
    expect((await manage('GET', `${path}/notes.json`)).json()).toEqual([1, 'two']);
    await skep.drain();
    expect((await manage('GET', path)).json().map(({ name }) => name)).toEqual(['idsys.json', 'notes.json']);
    expect((await manage('PUT', `${path}/big`, { json: 'x'.repeat(256 * 1024) })).status).toBe(413);
    await must(manage('PUT', `${path}/notes.json`, { body: '' }));
    expect((await manage('GET', `${path}/notes.json`)).status).toBe(404);
  });

  test.each(['access%2Ffindings', 'constructor', '__proto__'])('cannot be named %s', async (name) => {
    expect((await manage('PUT', `${acme.tenant}/etc/${name}`, { json: {} })).status).toBe(400);
  });
});

describe('the root documents', () => {
  test.each([
    ['PUT', '/etc/policy.json', policy()],
    ['PUT', '/etc/policy.json', policy(allow({ user: 'admn' }))],
    ['PUT', '/etc/policy.json', policy(allow({ user: 'admin' }), deny({ user: '*' }))],
    ['PUT', '/etc/policy.json', policy(allow({ user: 'ann+acme' }))],
    ['PUT', '/etc/idsys.json', localIdsys('', ['someone'])],
    ['DELETE', '/etc/policy.json'],
    ['DELETE', '/etc/idsys.json'],
    ['DELETE', '/users/admin'],
  ])('never lose their last administrator: %s %s %j', async (method, path, json) => {
    const reply = await manage(method, path, { json });
    expect([reply.status, reply.json().message]).toEqual([400, expect.stringContaining('without an administrator')]);
    expect((await manage('GET', '/whoami')).json().administrator).toBe(true);
  });

  test('can be repaired by an administrator whom they deny PutPolicy', async () => {
    await putPolicy(skep, '', allow({ user: 'admin' }), deny({ user: '*' }, '*Policy'));
    await putPolicy(skep, '', allow({ user: 'admin' }));
  });

  test('are not for someone who may only PutPolicy, nor for a tenant user who may do everything', async () => {
    await must(manage('PUT', '/users/clerk', { json: { password: 'x' } }));
    await putPolicy(skep, '', allow({ user: ['admin', 'bob+acme'] }), allow({ user: 'clerk' }, 'PutPolicy'));
    for (const user of ['clerk:x', login('bob+acme')]) {
      expect((await manage('PUT', '/etc/policy.json', { user, json: policy(allow('*')) })).status).toBe(403);
    }
  });
});
