import { expect, test } from 'vitest';
import { DAY } from '../../shared/clock.ts';
import { CONTEXT } from '../support/http.ts';
import { expectNoLeak, sharedSkep } from './support.ts';

const skep = sharedSkep();
const errorText = (reply) => reply.headers['castor-system-error-text'];

test('a context is created once, with its type, inside one that exists', async () => {
  const made = await skep.write('/?domain=Made.example', '', { ...CONTEXT, 'X-A-Meta': 'a' });
  await skep.must(409, 'POST', '/?domain=made.EXAMPLE', { headers: CONTEXT });
  expect((await skep.must(200, 'HEAD', '/?domain=made.example')).headers).toMatchObject({
    'castor-system-alias': made.headers['castor-system-alias'],
    'castor-system-cid': 'f'.repeat(32),
    'content-type': 'application/castorcontext',
    'x-a-meta': 'a',
    'x-owner-meta': 'admin@',
  });
  await skep.must(400, 'POST', '/b?domain=made.example');
  await skep.must(400, 'POST', '/b?domain=made.example', { headers: CONTEXT, body: 'content' });
  await skep.must(400, 'POST', '/b?domain=made.example', { headers: { ...CONTEXT, 'Policy-Versioning': 'on' } });
  for (const path of ['/b?domain=absent', '/b/o?domain=made.example', '/?domain=absent&alias']) {
    const reply = await skep.must(412, 'POST', path, { headers: path.startsWith('/b?') ? CONTEXT : {} });
    expect(reply.headers['castor-system-error-token']).toBe('RequiresContext2');
  }
  await skep.write('/b', '', { ...CONTEXT, Host: 'made.example:80' });
  await skep.must(409, 'POST', '/b/?domain=made.example', { headers: CONTEXT });
});

test('a request for / never changes the domain of its Host', async () => {
  for (const method of ['DELETE', 'COPY', 'PUT']) {
    expect(errorText(await skep.must(400, method, '/?recursive'))).toContain('domain');
  }
});

test("COPY and PUT replace or merge a context's metadata, under conditions, and keep its owner", async () => {
  const b = await skep.bucket({ 'X-A-Meta': 'a' });
  const { etag } = (await skep.must(201, 'COPY', `${b}?preserve`, { headers: { 'X-B-Meta': 'b' } })).headers;
  expect((await skep.must(200, 'HEAD', b)).headers).toMatchObject({ 'x-a-meta': 'a', 'x-b-meta': 'b' });
  await skep.must(304, 'GET', b, { headers: { 'If-None-Match': etag } });
  await skep.must(412, 'PUT', b, { headers: { 'If-Match': '"stale"' } });
  await skep.must(412, 'DELETE', `${b}?recursive`, { headers: { 'If-Match': '"stale"' } });
  await skep.must(201, 'PUT', b, { headers: { 'If-Match': etag, 'X-C-Meta': 'c' } });
  const { headers } = await skep.must(200, 'HEAD', b);
  expect([headers['x-a-meta'], headers['x-c-meta'], headers['x-owner-meta']]).toEqual([undefined, 'c', 'admin@']);
});

test('a lifepoint never deletes a context', async () => {
  const b = await skep.bucket({ Lifepoint: '[] delete' });
  await skep.drain();
  await skep.must(200, 'HEAD', b);
});

test('a name can be used again at once, for a different bucket', async () => {
  const b = await skep.bucket();
  const uuid = await skep.uuidOf(b);
  await skep.write(`${b}/photo.jpg`, 'old');
  await skep.must(200, 'DELETE', `${b}/photo.jpg`);
  await skep.write(`${b}/photo.jpg`, 'again');
  await skep.must(200, 'DELETE', `${b}?recursive=yes`);
  await skep.write(b, '', CONTEXT);
  expect(await skep.uuidOf(b)).not.toBe(uuid);
  await skep.must(404, 'GET', `${b}/photo.jpg`);
  await skep.must(409, 'POST', `${b}?admin&recreatecid=${uuid}`, { headers: CONTEXT });
  await skep.write(`${b}-old?admin&recreatecid=${uuid}`, '', CONTEXT);
  expect(await skep.text(`${b}-old/photo.jpg`)).toBe('again');
});

test('a deleted domain hides all that it holds, and comes back whole within the week', async () => {
  const at = (path) => `${path}?domain=gone.example`;
  const uuid = (await skep.write(at('/'), '', CONTEXT)).headers['castor-system-alias'];
  await skep.write(at('/b'), '', CONTEXT);
  await skep.write(at('/b/o'), 'named');
  const unnamed = `/${(await skep.write(at('/'), 'unnamed')).headers['content-uuid']}`;
  await skep.must(200, 'DELETE', `${at('/')}&recursive`);
  for (const path of [at('/'), at('/b/o'), unnamed]) await skep.must(404, 'GET', path);
  expect([await skep.text(`/b/o?cid=${uuid}`), await skep.text(`${unnamed}?cid=${uuid}`)]).toEqual([
    'named',
    'unnamed',
  ]);
  skep.clock.advance(6 * DAY);
  await skep.drain();
  await skep.write(`${at('/')}&admin&recreatecid=${uuid}`, '', CONTEXT);
  skep.clock.advance(2 * DAY);
  await skep.drain();
  expect([await skep.text(at('/b/o')), await skep.text(unnamed)]).toEqual(['named', 'unnamed']);
});

test('after the grace period a restore is refused, and the space is free', async () => {
  const b = await skep.bucket();
  const uuid = await skep.uuidOf(b);
  await skep.write(`${b}/o`, 'x');
  await skep.must(200, 'DELETE', `${b}?recursive`);
  skep.clock.advance(7 * DAY + 1000);
  await expectNoLeak(skep);
  await skep.must(409, 'POST', `${b}?admin&recreatecid=${uuid}`, { headers: CONTEXT });
  await skep.must(404, 'GET', `/o?cid=${uuid}`);
});
