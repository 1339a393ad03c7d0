import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { MINUTE } from '../../shared/clock.ts';
import { startInProcess } from '../support/in-process.ts';
import { lacks } from '../support/prerequisites.ts';
import { allow, asRoot, bearer, deny, login, makeTenant, must, putPolicy } from './fixtures.ts';
import { MANAGER, SUFFIX, startSlapd } from './slapd.ts';

const [PEOPLE, GROUPS] = [`ou=people,${SUFFIX}`, `ou=groups,${SUFFIX}`];
const person = (cn, uid, more = '') =>
  `dn: cn=${cn},${PEOPLE}\nobjectClass: inetOrgPerson\ncn: ${cn}\nsn: x\nuid: ${uid}\nuserPassword: pw-${cn}${more}`;
const ENTRIES = [
  ...['people', 'groups'].map((ou) => `dn: ou=${ou},${SUFFIX}\nobjectClass: organizationalUnit\nou: ${ou}`),
  person('alice', 'alice', '\nemployeeType: staff'),
  person('bob', 'bob'),
  person('odd', 'o*d)(uid=alice'),
  person('mail', 'mia@example.com'),
  person('twin1', 'twin'),
  person('twin2', 'twin'),
  `dn: cn=ops,${GROUPS}\nobjectClass: posixGroup\ncn: ops\ngidNumber: 1\nmemberUid: alice`,
  `dn: cn=devs,${GROUPS}\nobjectClass: groupOfNames\ncn: devs\nmember: cn=bob,${PEOPLE}`,
];

describe.skipIf(lacks('slapd', 'slapd') || lacks('openssl', 'openssl'))('against OpenLDAP', () => {
  let skep, manage, acme, slapd, directory;
  const path = '/tenants/acme/domains/acme.test/etc/idsys.json';
  const store = (changes, options) => manage('PUT', path, { json: { ldap: { ...directory, ...changes } }, ...options });
  const whoIs = (user) => manage('GET', `${acme.domain}/whoami`, { user });
  const read = async (user) => (await acme.scsp('GET', '/b/x', { user })).status;

  beforeAll(async () => {
    [skep, slapd] = await Promise.all([startInProcess(), startSlapd(ENTRIES)]);
    manage = asRoot(skep);
    acme = await makeTenant(skep, 'acme', ['ann']);
    await must(acme.scsp('POST', '/b/x', { body: 'x' }));
    const groups = { groupBase: GROUPS, groupMemberUidAttr: 'memberUid', groupMemberDNAttr: 'member' };
    directory = { ldaphost: '127.0.0.1', ldapport: slapd.port, ...MANAGER, userBase: PEOPLE, ...groups };
  });
  beforeEach(async () => {
    skep.clock.advance(20 * MINUTE);
    await must(store({}));
  });
  afterAll(() => Promise.all([skep.remove(), slapd.remove()]));

  test('users log in, with their groups by name and by DN', async () => {
    expect((await whoIs('alice:pw-alice')).json()).toMatchObject({ user: 'alice@acme.test', groups: ['ops'] });
    expect((await whoIs('bob:pw-bob')).json().groups).toEqual(['devs']);
    expect((await whoIs('mia@example.com@acme.test:pw-mail')).json().name).toBe('mia@example.com');
    await putPolicy(skep, acme.domain, allow({ group: 'ops' }));
    expect([await read('alice:pw-alice'), await read('bob:pw-bob')]).toEqual([200, 401]);
  });

  test.each([
    'alice:wrong',
    'alice:',
    'nobody:x',
    '*:pw-alice',
    'al*:pw-alice',
    'alice)(uid=*:pw-alice',
    'alic\\65:pw-alice',
    'twin:pw-twin1',
    'o*d)(uid=alice:pw-alice',
  ])('%s is refused', async (user) => expect((await whoIs(user)).status).toBe(401));

  test('a name that holds * and )( is just a name', async () => {
    expect((await whoIs('o*d)(uid=alice:pw-odd')).json()).toMatchObject({ name: 'o*d)(uid=alice', groups: [] });
  });

  test('another spelling of a name does not slip past a Deny', async () => {
    await putPolicy(skep, acme.domain, allow({ user: '*' }), deny({ user: 'alice' }));
    expect([await read('ALICE:pw-alice'), await read(' alice :pw-alice'), await read('BOB:pw-bob')]).toEqual([
      401, 401, 200,
    ]);
    await putPolicy(skep, acme.domain);
  });

  test('userFilter decides who is a user, for tokens too', async () => {
    const made = await must(manage('POST', `${acme.domain}/tokens`, { headers: { 'X-Owner-Meta': 'bob' } }));
    const byToken = () => manage('GET', '/whoami', bearer(made.json().token));
    expect((await byToken()).json().groups).toEqual(['devs']);
    await must(store({ userFilter: 'employeeType=staff' }));
    const replies = [await whoIs('alice:pw-alice'), await whoIs('bob:pw-bob'), await byToken()];
    expect(replies.map(({ status }) => status)).toEqual([200, 401, 401]);
  });

  // Only Linux has a second loopback address without being set up for it.
  test.runIf(process.platform === 'linux')('the next server is tried when one fails', async () => {
    let tried = 0;
    const broken = createServer((socket) => socket.destroy(void tried++)).listen(slapd.port, '127.0.0.2');
    await once(broken, 'listening');
    await must(store({ ldaphost: ['127.0.0.2', '127.0.0.1'] }));
    expect([(await whoIs('alice:pw-alice')).status, tried]).toEqual([200, 1]);
    broken.close();
  });

  test('ldaps trusts the given certificate and no other', async () => {
    const secure = { protocol: 'ldaps', ldapport: slapd.tlsPort };
    await must(store({ ...secure, caCertificate: slapd.certificate.pem }));
    expect((await whoIs('alice:pw-alice')).status).toBe(200);
    await must(store(secure));
    expect((await whoIs('alice:pw-alice')).status).toBe(503);
  });

  test('its password is never shown, survives a round trip, and is dropped when the host changes', async () => {
    const shown = await manage('GET', path);
    expect(shown.text).not.toMatch(/secret|sealed/i);
    await must(manage('PUT', path, { body: shown.text }));
    expect((await whoIs('alice:pw-alice')).status).toBe(200);
    for (const ldaphost of ['localhost', '127.0.0.1']) await must(store({ ldaphost, adminPassword: undefined }));
    expect((await whoIs('alice:pw-alice')).status).toBe(503);
    await skep.drain();
    expect((await manage('GET', `${acme.domain}/findings`)).text).toContain('directory-password-missing');
  });

  test("a tenant's owner may name only a listed directory", async () => {
    const user = login('ann+acme');
    const list = (value) =>
      must(skep.admin('PUT', '/api/storage/clusters/skep/settings/gateway.ldapHosts', { json: { value } }));
    expect((await store({}, { user })).json().message).toContain('gateway.ldapHosts');
    await list([`127.0.0.1:${slapd.port}`]);
    expect([(await store({}, { user })).status, (await store({ ldapport: slapd.tlsPort }, { user })).status]).toEqual([
      201, 400,
    ]);
    expect((await store({ ldaphost: ['127.0.0.1', 'localhost'] }, { user })).status).toBe(400);
  });

  test('a root document that would lock its writer out is refused', async () => {
    const put = (changes) => manage('PUT', '/etc/idsys.json', { json: { ldap: { ...directory, ...changes } } });
    expect((await put({})).json().message).toContain('without an administrator');
    await putPolicy(skep, '', allow({ user: ['admin', 'alice'] }));
    expect((await put({ adminPassword: 'wrong' })).status).toBe(503);
    expect((await manage('GET', '/whoami')).json().administrator).toBe(true);
  });

  test('a stopped directory gives 503, spares other users, and is used again when it is back', async () => {
    expect((await whoIs('alice:pw-alice')).status).toBe(200);
    await slapd.stop();
    skep.clock.advance(MINUTE);
    for (let attempt = 0; attempt < 20; attempt++) expect(await read('alice:pw-alice')).toBe(503);
    expect(await read(login('ann+acme'))).toBe(200);
    await slapd.start();
    expect((await whoIs('alice:pw-alice')).status).toBe(200);
  });

  test('it can hold the administrators', async () => {
    await putPolicy(skep, '', allow({ user: 'admin', group: 'ops' }));
    await must(manage('PUT', '/etc/idsys.json', { json: { ldap: directory } }));
    expect((await manage('GET', '/whoami', { user: 'alice:pw-alice' })).json().administrator).toBe(true);
    expect((await manage('GET', '/whoami', { user: 'bob:pw-bob' })).json().administrator).toBe(false);
  });
});
