import { execSync } from 'node:child_process';
import { existsSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { freePort } from '../support/aws.ts';
import { CONTEXT } from '../support/http.ts';
import { startSkep, temporaryFolder } from '../support/skep.ts';

let skep, user;
beforeAll(async () => {
  skep = await startSkep({ env: { SKEP_ADMIN_PASSWORD: '' } });
  user = `admin:${/password is (\w+)/.exec(skep.output())[1]}`;
});
afterAll(() => skep.remove());

test('the commands that it prints work when pasted', () => {
  const printed = skep
    .output()
    .match(/^ +curl .*/gm)
    .map((command) => execSync(`${command} -sSf`).toString());
  expect(printed[2]).toBe('Hello, Skep');
  expect(JSON.parse(printed[3])).toMatchObject([{ name: 'first.txt', bytes: 11, content_type: 'text/plain' }]);
});

test('only its owner can read the cluster key', () => {
  expect(statSync(join(skep.data, 'cluster.key')).mode & 0o777).toBe(0o600);
});

test.each([
  [
    'bad JSON',
    'admin',
    'PUT',
    '/api/storage/clusters/skep/settings/policy.versioning',
    { body: '{"value": x}' },
    400,
    /not valid JSON.*column 11/,
  ],
  ['a bad name', 'scsp', 'POST', '/?domain=-x', { headers: CONTEXT }, 400, /not a valid domain name/],
  ['a missing bucket', 'scsp', 'POST', '/nowhere/a', { body: 'a' }, 412, /bucket "nowhere" does not exist/],
  ['a wrong password', 'scsp', 'GET', '/hello/first.txt', { user: 'admin:guess' }, 401, /password/],
  ['an unknown method', 'scsp', 'BREW', '/hello/first.txt', {}, 501, /BREW/],
])('%s gets a message that names the cause', async (_, port, method, path, options, status, message) => {
  const reply = await skep[port](method, path, { user, ...options });
  expect([reply.status, reply.text]).toEqual([status, expect.stringMatching(message)]);
});

test('a port in use, a folder in use and an unknown setting each stop a start by name', async () => {
  const data = temporaryFolder();
  const taken = new URL(skep.run.scsp).port;
  const ports = [taken, await freePort(), await freePort(), await freePort()].join();
  await expect(startSkep({ data, args: ['--ports', ports] })).rejects.toThrow(new RegExp(`${taken}: it is in use`));
  await expect(startSkep({ data: skep.data })).rejects.toThrow(/in use by another Skep/);
  await expect(startSkep({ data, set: { 'no.such': 1 } })).rejects.toThrow(/no setting named "no.such"/);
  rmSync(data, { recursive: true });
});

test('a clean stop exits 0, and the next start has the same ports, data and password', async () => {
  const { run } = skep;
  expect(await skep.end()).toBe(0);
  expect(existsSync(join(skep.data, 'run.json'))).toBe(false);
  skep = await skep.restart();
  expect(skep.run.scsp).toBe(run.scsp);
  expect(skep.output()).not.toMatch(/password is/);
  expect((await skep.scsp('GET', '/hello/first.txt', { user })).text).toBe('Hello, Skep');
});
