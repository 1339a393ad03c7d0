import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CONTEXT } from '../support/http.ts';
import { protectionCases } from './protection-cases.ts';
import { digest, etagOf, sharedSkep } from './support.ts';

const skep = sharedSkep();
const VERSIONED = { 'Policy-Versioning': 'enabled' };
const fresh = async (headers) => `${await skep.bucket(headers)}/o`;
const unnamed = async (query, body, headers) =>
  `/${(await skep.write(`/?${query}`, body, headers)).headers['content-uuid']}`;
const isCut = (path) => expect(skep.scsp('GET', path)).rejects.toThrow(/aborted|hang up/);
const metaOf = async (path) => {
  const { headers } = await skep.must(200, 'HEAD', path);
  return Object.keys(headers).filter((name) => /^x-.-meta$/.test(name));
};

/** A case for each row of the table of arguments in the manual. */
const CASES = {
  ...protectionCases(),
  async alias() {
    for (const spelling of ['alias', 'ALIAS=yes', 'alias=True']) {
      const path = await unnamed(spelling, 'one');
      await skep.must(201, 'PUT', `${path}?alias`, { body: 'two' });
      await skep.must(201, 'APPEND', path, { body: '!' });
      const reply = await skep.must(200, 'GET', path);
      expect([reply.text, `/${reply.headers['castor-system-alias']}`]).toEqual(['two!', path]);
      await skep.must(200, 'DELETE', `${path.toUpperCase()}?alias`);
      await skep.must(404, 'GET', path);
    }
    await skep.must(403, 'PUT', await unnamed('alias=no', 'fixed'));
    await skep.must(400, 'POST', '/?alias=maybe');
  },
  async gencontentmd5() {
    const path = await fresh();
    const md5 = async (status, method, query, body) =>
      (await skep.must(status, method, path + query, { body })).headers['content-md5'];
    expect(await md5(201, 'POST', '?gencontentmd5', 'one')).toBe(digest('md5', 'one', 'base64'));
    expect(await md5(200, 'HEAD', '')).toBe(digest('md5', 'one', 'base64'));
    expect(await md5(201, 'APPEND', '?gencontentmd5', 'two')).toBe(digest('md5', 'two', 'base64'));
    expect(await md5(200, 'HEAD', '')).toBeUndefined();
    expect(await md5(201, 'COPY', '?gencontentmd5')).toBe(digest('md5', 'onetwo', 'base64'));
    expect(await md5(200, 'HEAD', '')).toBe(digest('md5', 'onetwo', 'base64'));
  },
  async hash() {
    const path = await fresh();
    const [right, wrong] = ['sealed', 'other'].map(
      (body) => `${path}?hashtype=sha1&hash=${digest('sha1', body).toUpperCase()}`,
    );
    await skep.must(400, 'POST', wrong, { body: 'sealed' });
    await skep.must(404, 'GET', path);
    await skep.write(right, 'sealed');
    expect(await skep.text(right)).toBe('sealed');
    await isCut(wrong);
    await skep.write(path, Buffer.alloc(3_000_000));
    await isCut(right);
    for (const query of ['hash=00', 'hashtype=sha1&hash=00', 'hashtype=sha1'])
      await skep.must(400, 'GET', `${path}?${query}`);
  },
  async hashtype() {
    for (const type of ['md5', 'sha1', 'sha256', 'sha384', 'sha512']) {
      const { headers } = await skep.write(`/?hashtype=${type.toUpperCase()}`, 'sealed');
      const sealed = `/${headers['content-uuid']}?hashtype=${type}&hash=${digest(type, 'sealed')}`;
      expect([headers.location, await skep.text(sealed)]).toEqual([skep.run.scsp + sealed, 'sealed']);
    }
    const path = await fresh();
    await skep.write(path, 'one');
    for (const [method, body] of [['APPEND', 'two'], ['COPY']]) {
      const { headers } = await skep.must(201, method, `${path}?hashtype=md5`, { body });
      expect(headers.location).toContain(digest('md5', 'onetwo'));
    }
    await skep.must(400, 'POST', '/?hashtype=crc32');
  },
  async newhashtype() {
    const path = await unnamed('', 'sealed');
    const reply = await skep.must(
      200,
      'GET',
      `${path}?hashtype=md5&hash=${digest('md5', 'sealed')}&newhashtype=sha512`,
    );
    expect([reply.text, reply.trailers.location]).toEqual([
      'sealed',
      `${skep.run.scsp}${path}?hashtype=sha512&hash=${digest('sha512', 'sealed')}`,
    ]);
    await isCut(`${path}?hashtype=md5&hash=${digest('md5', 'other')}&newhashtype=sha512`);
  },
  async validate() {
    const b = await skep.bucket();
    await skep.write(`${b}/o`, 'content');
    expect(await skep.text(`${b}/o?validate`)).toBe('content');
    const key = { pk: `o#${await skep.uuidOf(b)}`, sk: 'o' };
    const { table } = skep.services;
    await table.commit([{ op: 'put', key, value: { ...(await table.get(key)).value, md5: digest('md5', 'other') } }]);
    await isCut(`${b}/o?validate`);
  },
  async createdomain() {
    await skep.must(201, 'POST', '/?domain=old.example&createdomain=ignored');
    await skep.must(200, 'HEAD', '/?domain=old.example');
  },
  async domain() {
    await skep.write('/?domain=d.example', '', CONTEXT);
    const domainOf = async (query, headers) =>
      (await skep.write(`/?${query}`, 'x', headers)).headers['castor-system-domain'];
    expect(await domainOf('', { Host: 'D.example:8080' })).toBe('d.example');
    expect(await domainOf('domain=skep', { Host: 'd.example' })).toBe('skep');
    expect(await domainOf('', { Host: 'unknown.example' })).toBe('skep');
    for (const none of ['domain=', 'domain=_system'])
      expect(await domainOf(none, { Host: 'd.example' })).toBeUndefined();
  },
  async index() {
    const b = await skep.bucket();
    const found = async () =>
      (await skep.must(200, 'GET', `${b}?format=json&x-a-meta=1`)).json().map(({ name }) => name);
    await skep.write(`${b}/o?index=yes`, 'x', { 'X-A-Meta': '1' });
    expect(await found()).toEqual(['o']);
    await skep.must(201, 'COPY', `${b}/o?preserve&newname=p&index`);
    expect(await found()).toEqual(['p']);
    await skep.must(400, 'DELETE', `${b}/p?index=soon`);
    expect(await found()).toEqual(['p']);
  },
  async sync() {
    const b = await skep.bucket();
    await skep.write(`${b}/o`, 'x', { 'X-A-Meta': '1' });
    expect((await skep.must(200, 'GET', `${b}?format=json&x-a-meta=1&sync`)).json()).toHaveLength(1);
  },
  async preserve() {
    const path = await fresh();
    await skep.write(path, 'x', { 'X-A-Meta': 'a' });
    await skep.must(201, 'COPY', `${path}?preserve`, { headers: { 'X-B-Meta': 'b' } });
    expect(await metaOf(path)).toEqual(['x-a-meta', 'x-b-meta']);
  },
  async replace() {
    const path = await fresh();
    await skep.write(path, 'x', { 'X-A-Meta': 'a' });
    await skep.must(400, 'APPEND', `${path}?preserve&replace`);
    await skep.must(201, 'APPEND', `${path}?replace`, { headers: { 'X-B-Meta': 'b' } });
    expect(await metaOf(path)).toEqual(['x-b-meta']);
  },
  async newname() {
    await skep.write('/?domain=first', '', CONTEXT);
    for (const bucket of ['/b', '/taken']) await skep.write(`${bucket}?domain=first`, '', CONTEXT);
    for (const name of ['o', 'taken']) await skep.write(`/b/${name}?domain=first`, name);
    for (const path of ['/b/o', '/b']) await skep.must(409, 'COPY', `${path}?domain=first&newname=taken`);
    await skep.must(409, 'COPY', '/?domain=first&newname=skep');
    await skep.must(201, 'APPEND', '/b/o?domain=first&newname=dir/p', { body: '!' });
    await skep.must(404, 'GET', '/b/o?domain=first');
    await skep.must(201, 'COPY', '/b?domain=first&newname=c');
    await skep.must(404, 'GET', '/b?domain=first');
    await skep.must(201, 'PUT', '/?domain=first&newname=second');
    await skep.must(404, 'GET', '/?domain=first');
    expect(await skep.text('/c/dir/p?domain=second')).toBe('o!');
    await skep.must(400, 'COPY', `${await unnamed('alias', 'x')}?newname=p`);
  },
  async putcreate() {
    const b = await skep.bucket();
    await skep.must(404, 'PUT', `${b}/o`);
    await skep.must(201, 'PUT', `${b}/o?putcreate`);
    await skep.must(412, 'PUT', '/absent/o?putcreate');
    await skep.must(400, 'PUT', `${b}?putcreate`);
    await skep.withSettings({ 'scsp.allowPutCreate': [true, false] }, async () => {
      await skep.must(404, 'PUT', `${b}/p?putcreate=no`);
      await skep.must(201, 'PUT', `${b}/p`);
    });
  },
  inprogress: async () =>
    expect((await skep.must(501, 'POST', `${await fresh()}?inprogress`)).text).toContain('inprogress'),
  shrink: async () => expect((await skep.must(501, 'PATCH', `${await fresh()}?shrink`)).text).toContain('shrink'),
  async uploads() {
    const path = await fresh();
    expect((await skep.startUpload(path)).id).toHaveLength(98);
    for (const method of ['PUT', 'APPEND']) await skep.must(404, method, `${path}?uploads`);
    await skep.must(400, 'POST', `${path}?uploads`, { body: 'would be lost' });
    await skep.must(400, 'DELETE', `${path}?uploads`);
  },
  async uploadid() {
    const path = await fresh();
    await skep.write(path, 'untouched');
    const upload = await skep.startUpload(path);
    const part = await upload.part(1, 'x');
    await skep.must(400, 'PUT', `${upload.url}&partnumber=1`, { body: 'x' });
    await skep.must(200, 'DELETE', upload.url);
    await skep.must(404, 'DELETE', upload.url);
    expect([(await upload.complete([part])).status, await skep.text(path)]).toEqual([404, 'untouched']);
  },
  async partnumber() {
    const path = await fresh();
    const upload = await skep.startUpload(path);
    for (const number of ['0', '10001', 'one', '']) await skep.must(400, 'POST', `${upload.url}&partNumber=${number}`);
    await skep.must(400, 'POST', `${path}?partnumber=1`, { body: 'x' });
    await upload.complete([await upload.part(10_000, 'last'), await upload.part(1, 'first ')]);
    expect(await skep.text(path)).toBe('first last');
  },
  async recursive() {
    const [b, auto] = [await skep.bucket(), await skep.bucket()];
    const uuid = await skep.uuidOf(b);
    for (const query of ['', '?recursive=no'])
      expect((await skep.must(400, 'DELETE', b + query)).text).toContain('recursive');
    await skep.must(200, 'DELETE', `${b}?recursive=NOW`);
    await skep.must(409, 'POST', `${b}?admin&recreatecid=${uuid}`, { headers: CONTEXT });
    await skep.withSettings({ 'scsp.autoRecursiveDelete': [true, false] }, () => skep.must(200, 'DELETE', auto));
    for (const path of [b, auto]) await skep.must(404, 'HEAD', path);
  },
  async version() {
    const path = await fresh(VERSIONED);
    const first = etagOf(await skep.write(path, 'first'));
    await skep.write(path, 'second');
    const marker = etagOf(await skep.must(200, 'DELETE', path));
    for (const query of ['', `?version=${marker}`]) await skep.must(404, 'GET', path + query);
    await skep.must(200, 'DELETE', `${path}?version=${marker}`);
    expect(await skep.text(path)).toBe('second');
    await skep.must(201, 'APPEND', `${path}?version=${first}`, { body: '!' });
    expect([await skep.text(path), await skep.text(`${path}?version=${first.toUpperCase()}`)]).toEqual([
      'first!',
      'first',
    ]);
    await skep.must(400, 'PUT', `${path}?version=${first}`);
    const immutable = await unnamed('', 'fixed');
    expect(await skep.text(`${immutable}?version=${immutable.slice(1)}`)).toBe('fixed');
    await skep.must(404, 'GET', `${immutable}?version=${first}`);
  },
  async suspendversioning() {
    const path = await fresh(VERSIONED);
    const [kept, replaced] = [etagOf(await skep.write(path, 'kept')), etagOf(await skep.write(path, 'replaced'))];
    await skep.write(`${path}?suspendversioning`, 'newest');
    await skep.must(404, 'GET', `${path}?version=${replaced}`);
    expect([await skep.text(`${path}?version=${kept}`), await skep.text(path)]).toEqual(['kept', 'newest']);
  },
  async admin() {
    const path = await unnamed('', 'stranded', { Allow: 'GET' });
    await skep.must(405, 'DELETE', path);
    const refused = await skep.must(401, 'DELETE', `${path}?admin`, { user: null });
    expect(refused.headers['www-authenticate']).toContain('CAStor administrator');
    await skep.must(200, 'DELETE', `${path}?admin`);
  },
  async aliasuuid() {
    const b = await skep.bucket({ 'X-A-Meta': 'a' });
    const uuid = await skep.uuidOf(b);
    await skep.must(201, 'COPY', `/by-path?admin&aliasuuid=${uuid}`);
    await skep.must(201, 'COPY', `/whatever?admin&aliasuuid=${uuid}&newname=by-argument`);
    expect([await skep.uuidOf('/by-argument'), await metaOf('/by-argument')]).toEqual([uuid, ['x-a-meta']]);
    await skep.must(400, 'COPY', `/?domain=x&admin&aliasuuid=${uuid}`);
    const domain = (await skep.write('/?domain=before', '', CONTEXT)).headers['castor-system-alias'];
    await skep.must(201, 'COPY', `/?domain=after&admin&aliasuuid=${domain}`);
    expect(await skep.uuidOf('/?domain=after')).toBe(domain);
  },
  async cid() {
    const b = await skep.bucket();
    const uuid = await skep.uuidOf(b);
    await skep.write(`${b}/dir/o`, 'inside');
    await skep.must(200, 'DELETE', `${b}?recursive`);
    for (const path of ['/dir/o', `${b}/dir/o`]) expect(await skep.text(`${path}?cid=${uuid}`)).toBe('inside');
    expect((await skep.must(200, 'GET', `/?cid=${uuid}&format=json`)).json()).toMatchObject([{ name: 'dir/o' }]);
    await skep.must(400, 'DELETE', `/dir/o?cid=${uuid}`);
    await skep.must(400, 'GET', '/dir/o?cid=nonsense');
  },
  async recreatecid() {
    const b = await skep.bucket();
    const uuid = await skep.uuidOf(b);
    await skep.write(`${b}/o`, 'back');
    const Statement = [{ Effect: 'Allow', Principal: { anonymous: '*' }, Action: 'GetObject', Resource: '*' }];
    await skep.must(201, 'PUT', `${b}?policy`, { json: { Statement } });
    await skep.must(200, 'DELETE', `${b}?recursive`);
    await skep.write('/?domain=elsewhere', '', CONTEXT);
    await skep.must(400, 'POST', `${b}?domain=elsewhere&admin&recreatecid=${uuid}`, { headers: CONTEXT });
    await skep.must(404, 'POST', `${b}?admin&recreatecid=${'1'.repeat(32)}`, { headers: CONTEXT });
    await skep.write(`${b}?admin&recreatecid=${uuid}`, '', CONTEXT);
    expect((await skep.must(200, 'GET', `${b}/o`, { user: null })).text).toBe('back');
  },
  async redir() {
    const path = await fresh();
    await skep.write(`${path}?redir=yes`, 'here');
    expect(await skep.text(`${path}?redir=no`)).toBe('here');
  },
  async verbose() {
    const path = await fresh(VERSIONED);
    const first = await skep.write(path, 'first');
    await skep.write(path, 'second');
    const extra = { 'castor-system-previous-version': first.headers.etag, 'policy-versioning-evaluated': 'enabled' };
    const { headers } = await skep.must(200, 'HEAD', `${path}?verbose`);
    expect(headers).toMatchObject({ ...extra, 'feed-0-status': expect.stringMatching(/^[01]$/) });
    expect((await skep.must(200, 'HEAD', path)).headers).not.toHaveProperty('policy-versioning-evaluated');
  },
  async feedid() {
    const path = await fresh();
    await skep.write(path, 'x');
    const { headers, trailers } = await skep.must(200, 'SEND', `${path}?admin&feedid=0`);
    expect({ ...headers, ...trailers }['feed-0-status']).toBe('0');
    await skep.must(400, 'SEND', `${path}?admin&feedid=99`);
  },
  async feedtype() {
    const path = await fresh();
    await skep.write(path, 'x');
    const statusOn = async (type) => {
      const { headers, trailers } = await skep.must(200, 'SEND', `${path}?admin&feedtype=${type}`);
      return { ...headers, ...trailers }['feed-0-status'];
    };
    expect([await statusOn('replication'), await statusOn('search')]).toEqual([undefined, '0']);
  },
  async timeout() {
    const path = await fresh();
    await skep.write(path, 'x');
    for (const value of ['true', 'false', '5'])
      await skep.must(200, 'SEND', `${path}?admin&feedid=all&timeout=${value}`);
    await skep.must(400, 'SEND', `${path}?admin&feedid=all&timeout=-1`);
  },
};

test.each(Object.keys(CASES))('the argument %s does what the manual says', (name) => CASES[name]());

test('the manual has a row for each case, and no other', () => {
  const table = /## Arguments\n(.*?)\n## /s.exec(readFileSync('docs/scsp.md', 'utf8'))[1];
  const rows = [...table.matchAll(/^\| `(\w+)` /gm)].map(([, name]) => name);
  expect(rows.sort()).toEqual(Object.keys(CASES).sort());
});
