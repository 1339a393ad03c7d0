import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { runNode } from '../support/programs.ts';
import { eventually, PASSWORD, SKEP, startSkep } from '../support/skep.ts';

let skep, other, home;
beforeAll(async () => {
  [skep, other] = await Promise.all([startSkep(), startSkep({ args: ['--name', 'west'] })]);
  home = { XDG_CONFIG_HOME: join(skep.data, 'config'), SKEP_URL: '', SKEP_USER: '', SKEP_PASSWORD: '' };
});
afterAll(() => Promise.all([skep.remove(), other.remove()]));

const attempt = (line, { env, input } = {}) =>
  runNode([SKEP, ...(Array.isArray(line) ? line : line.split(' '))], { env: { ...home, ...env }, input });
async function cli(line, options) {
  const { code, stdout, stderr } = await attempt(line, options);
  expect(code, stderr).toBe(0);
  return stdout;
}
const json = async (line, options) => JSON.parse(await cli(`${line} --json`, options));
const refusal = async (line, options) => {
  const { code, stderr } = await attempt(line, options);
  expect(code).toBe(1);
  return stderr;
};
const BUCKET = 'acme/files.test/photos';

test('a login is kept in a private file, and its token goes to no other server', async () => {
  expect(await refusal('tenant list')).toMatch(/not logged in/);
  expect(await refusal(`login ${skep.run.admin}`, { input: 'guess\n' })).toMatch(/password/);
  expect(await cli(`login ${skep.run.admin}`, { input: `${PASSWORD}\r\n` })).toMatch(/Logged in .* as admin/);
  expect(statSync(join(home.XDG_CONFIG_HOME, 'skep/login.json')).mode & 0o777).toBe(0o600);
  expect(await refusal('tenant list', { env: { SKEP_URL: other.run.admin } })).toMatch(/not logged in/);
  expect(await json('tenant list', { env: { SKEP_URL: other.run.admin, SKEP_PASSWORD: PASSWORD } })).toEqual([]);
});

test('makes a tenant with a domain, a bucket, a user, a key and a quota', async () => {
  await cli('tenant create acme');
  await cli('user set acme alice --groups ops', { input: 'her secret\n' });
  await cli('domain create acme/files.test --owner alice+acme');
  await cli(`bucket create ${BUCKET} --versioning enabled`);
  await cli('quota set acme 2KB');
  expect(await refusal('tenant create acme')).toMatch(/already exists/);
  expect(await refusal('bucket create photos')).toMatch(/not of the form tenant\/domain\/bucket/);
  expect(await cli('domain list acme')).toMatch(/^NAME +OWNER.*\nfiles.test +alice\+acme/);
  expect(await json('user list acme')).toMatchObject([{ name: 'alice', groups: ['ops'] }]);
  expect((await json(`bucket show ${BUCKET}`)).metadata).toEqual({ 'policy-versioning': 'enabled' });
  const key = await json('token create acme --s3 --owner alice --expires +365', { input: PASSWORD });
  expect(key).toMatchObject({ owner: 'alice+acme', secret: expect.stringMatching(/^\w{40}$/) });
  await cli(`token revoke acme ${key.token}`);
  expect(await json('token list acme')).toEqual([]);
});

test('a name that is a step up the path does not reach the tenant', async () => {
  await cli('tenant create empty');
  for (const command of ['user remove', 'token revoke'])
    expect(await refusal(`${command} empty ..`)).toMatch(/cannot be used as a name/);
  await cli('tenant delete empty --now');
});

test('shows usage against the quota, as a table or CSV', async () => {
  await skep.scsp('POST', '/photos/a?domain=files.test', { body: Buffer.alloc(1536), user: 'alice:her secret' });
  await eventually(async () => expect(await cli('quota show acme')).toMatch(/storage +1.5 KiB +2 KiB +ok +nowrite/));
  expect(await cli('usage --children --csv')).toMatch(/acme,1536/);
});

test('stores a policy saved as UTF-16, and explains it', async () => {
  const file = join(skep.data, 'policy.json');
  const statement = {
    Sid: 'open',
    Effect: 'Allow',
    Principal: { anonymous: ['*'] },
    Action: 'GetObject',
    Resource: '*',
  };
  writeFileSync(file, `\uFEFF${JSON.stringify({ Statement: [statement] })}\r\n`, 'utf16le');
  await cli(`policy set ${BUCKET} ${file}`);
  expect(JSON.parse(await cli(`policy get ${BUCKET}`)).Statement[0].Sid).toBe('open');
  expect(await json(`policy explain ${BUCKET} GetObject /photos/a`)).toMatchObject({
    decision: 'allow',
    statement: { sid: 'open' },
  });
  expect(await refusal(`policy set ${BUCKET} -`, { input: '{"Statement": [}' })).toMatch(/line 1, column 16/);
});

test('makes a replica, waits for it, and shows it in the status', async () => {
  await cli(['feed', 'replicate', 'we\x1b[2Jst', other.run.scsp], { input: PASSWORD });
  expect(await json('feed wait 1')).toMatchObject({ pending: 0, failing: 0 });
  expect((await other.scsp('GET', '/photos/a?domain=files.test', { user: null })).body).toHaveLength(1536);
  expect(await json('feed verify 1')).toMatchObject({ finished: true, resent: 0 });
  await cli('feed pause 1');
  const status = await cli('status');
  expect(status).toMatch(/we\\u001b\[2Jst +replication +Paused/);
  expect(status).toMatch(/node-1 +online .* \d+(\.\d)? [MGT]iB/);
});

test('restores a deleted bucket by its name, and follows a reclamation to its end', async () => {
  expect(await refusal(`bucket delete ${BUCKET}`)).toMatch(/not empty/);
  await cli(`bucket delete ${BUCKET} --recursive`);
  await cli('deleted restore photos --as older');
  await cli('bucket delete acme/files.test/older --now');
  expect(await json('deleted list')).toEqual([]);
});

test('changes a setting, and names one that is wrong', async () => {
  expect(await json('settings set health.recursiveDeleteDelay 60')).toMatchObject({ value: 60 });
  expect(await refusal('settings set health.recursiveDeleteDelay soon')).toMatch(
    /health.recursiveDeleteDelay cannot be "soon"/,
  );
});

test("logs out, and in as a tenant's user", async () => {
  await cli('logout');
  expect((await skep.manage('GET', '/tokens')).json()).toEqual([]);
  const statement = { Effect: 'Allow', Principal: { user: ['alice'] }, Action: 'CreateToken', Resource: '*' };
  await skep.manage('PUT', '/tenants/acme/etc/policy.json', {
    json: { Statement: [statement] },
    user: `admin@:${PASSWORD}`,
  });
  await cli(`login ${skep.run.admin} --user alice+acme`, { input: 'her secret' });
  expect(await json('bucket list acme/files.test')).toEqual([]);
  expect(await refusal('tenant list')).toMatch(/ListTenants/);
});
