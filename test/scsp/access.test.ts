import { beforeAll, expect, test } from 'vitest';
import { CONTEXT } from '../support/http.ts';
import { PASSWORD } from '../support/skep.ts';
import { digest, sharedSkep } from './support.ts';

const skep = sharedSkep();
const HOST = { Host: 'team.example' };
const root = { user: `admin@:${PASSWORD}` };
const alice = { user: 'alice:a long password' };
const ask = (who, status, method, path, options = {}) =>
  skep.must(status, method, path, { ...who, ...options, headers: { ...HOST, ...options.headers } });
const allow = (Action, Resource) => ({ Effect: 'Allow', Principal: { user: ['alice'] }, Action, Resource });
const grant = (...Statement) => ask(root, 201, 'PUT', '/?policy', { json: { Statement } });

beforeAll(async () => {
  await skep.write('/?domain=team.example', '', CONTEXT);
  await ask(root, 201, 'PUT', '/?idsys', { json: { local: { users: { alice: { password: 'a long password' } } } } });
  await ask(root, 201, 'POST', '/b', { headers: CONTEXT });
});

test('policy and idsys reach the documents of the domain that the Host names', async () => {
  await grant(allow('GetObject', '/b/*'));
  expect((await ask(root, 200, 'GET', '/?policy')).json()).toEqual({ Statement: [allow('GetObject', '/b/*')] });
  expect((await ask(root, 200, 'GET', '/?idsys')).text).not.toContain('a long password');
  for (const method of ['GET', 'PUT', 'DELETE']) await ask(alice, 401, method, '/b?policy');
  await ask(root, 400, 'PUT', '/?policy', { body: '{' });
  await ask(alice, 404, 'GET', '/b/missing');
  await ask(root, 201, 'PUT', '/?policy', { body: '' });
  await ask(root, 404, 'GET', '/?policy');
  await ask(alice, 401, 'GET', '/b/missing');
});

test('each method takes its own action', async () => {
  const requests = {
    GetObject: ['GET', 200],
    PutObject: ['PUT', 201],
    AppendObject: ['APPEND', 201],
    CopyObject: ['COPY', 201],
    DeleteObject: ['DELETE', 200],
  };
  await ask(root, 201, 'POST', '/b/o');
  for (const granted of Object.keys(requests)) {
    await grant(allow(granted, '/b/*'));
    for (const [action, [method, status]] of Object.entries(requests))
      await ask(alice, action === granted ? status : 401, method, '/b/o');
  }
});

test('a rename needs the right to write the new name', async () => {
  await grant(allow('*', '/b/mine/*'), allow('CopyBucket', '/b'));
  await ask(alice, 201, 'POST', '/b/mine/o', { body: 'x' });
  for (const method of ['PUT', 'COPY', 'APPEND']) await ask(alice, 401, method, '/b/mine/o?newname=theirs');
  await ask(alice, 401, 'PUT', '/b/mine/o?newname=theirs&uploads');
  await ask(alice, 201, 'COPY', '/b/mine/o?newname=mine/p');
  await ask(alice, 201, 'COPY', '/b');
  await ask(alice, 401, 'COPY', '/b?newname=other');
});

test("an upload's id is no permission, and works for no other name", async () => {
  await grant(allow('*', '/b/mine/*'));
  const id = (await ask(root, 202, 'POST', '/b/theirs?uploads')).headers['castor-system-uploadid'];
  for (const [path, status] of [
    ['/b/theirs', 401],
    ['/b/mine/o', 404],
  ]) {
    await ask(alice, status, 'POST', `${path}?uploadid=${id}&partnumber=1`, { body: 'x' });
    await ask(alice, status, 'DELETE', `${path}?uploadid=${id}`);
  }
});

test('an unnamed object is guarded by the domain that it was written in', async () => {
  await grant(allow('*', '/*'));
  const elsewhere = (await skep.write('/', 'private')).headers['content-uuid'];
  await ask(alice, 401, 'GET', `/${elsewhere}?domain=team.example`);
  const own = (await ask(alice, 201, 'POST', '/', { body: 'mine' })).headers['content-uuid'];
  await ask(alice, 200, 'GET', `/${own}?domain=skep`);
});

test("the administrator's arguments are refused to one who may do everything in the domain", async () => {
  await grant(allow('*', '/*'), allow('*', '/'));
  const uuid = (await ask(alice, 200, 'HEAD', '/b')).headers['castor-system-alias'];
  await ask(alice, 401, 'GET', `/mine/p?cid=${uuid}`);
  await ask(alice, 401, 'COPY', `/c?admin&aliasuuid=${uuid}`);
  await ask(alice, 400, 'COPY', `/c?aliasuuid=${uuid}`);
  await ask(alice, 400, 'POST', `/c?recreatecid=${uuid}`, { headers: CONTEXT });
  await ask(alice, 401, 'SEND', '/b/mine/p?admin&feedid=all');
});

test('only one who may PutPolicy gives a context another owner', async () => {
  await grant(allow('CopyBucket', '/b'));
  const headers = { 'X-Owner-Meta': 'alice' };
  await ask(alice, 401, 'COPY', '/b', { headers });
  await ask(root, 201, 'COPY', '/b', { headers });
  expect((await ask(root, 201, 'COPY', '/b')).headers['x-owner-meta']).toBe('alice@team.example');
});

test('a Deny holds against a rename, an old version and suspendversioning', async () => {
  const deny = (Action, Resource) => ({ ...allow(Action, Resource), Effect: 'Deny' });
  await ask(root, 201, 'POST', '/v', { headers: { ...CONTEXT, 'Policy-Versioning': 'enabled' } });
  const { etag } = (await ask(root, 201, 'POST', '/v/o', { body: 'secret' })).headers;
  const old = `version=${etag.replaceAll('"', '')}`;
  for (const [denied, method, query] of [
    ['GetObject', 'COPY', 'newname=open'],
    ['DeleteObject', 'PUT', 'newname=open'],
    ['s3:GetObjectVersion', 'GET', old],
    ['s3:GetObjectVersion', 'COPY', old],
    ['s3:DeleteObjectVersion', 'DELETE', old],
    ['s3:DeleteObjectVersion', 'POST', 'suspendversioning'],
    ['s3:DeleteObjectVersion', 'DELETE', 'suspendversioning'],
  ]) {
    await grant(allow('*', '/v/*'), deny(denied, '/v/o'));
    await ask(alice, 401, method, `/v/o?${query}`);
  }
  await grant(allow(['GetObject', 'CopyObject', 'PutObject', 'DeleteObject'], '/v/*'));
  await ask(alice, 201, 'COPY', '/v/o?newname=open&suspendversioning');
});

test('a grant of s3:PutObject neither uncovers nor erases what is there', async () => {
  await ask(root, 201, 'POST', '/drop', { headers: { ...CONTEXT, 'Policy-Versioning': 'enabled' } });
  const write = async (path, body) => (await ask(root, 201, 'POST', path, { body })).headers.etag.replaceAll('"', '');
  const old = await write('/drop/open/o', 'withdrawn');
  await write('/drop/open/o', 'public');
  await write('/drop/theirs', 'secret');
  await grant(allow('s3:PutObject', '/drop/*'), allow('s3:GetObject', '/drop/open/*'));
  for (const method of ['COPY', 'APPEND']) {
    await ask(alice, 401, method, '/drop/theirs?newname=open/mine');
    await ask(alice, 401, method, '/drop/open/o?newname=open/moved');
    await ask(alice, 401, method, `/drop/open/o?version=${old}`);
  }
  await ask(alice, 401, 'POST', '/drop/theirs?suspendversioning');
  await ask(alice, 401, 'POST', '/drop/theirs?suspendversioning&uploads');
  await ask(alice, 201, 'POST', '/drop/theirs');
  expect((await ask(root, 200, 'GET', '/drop?format=json&versions')).json()).toHaveLength(4);
});

test('a digest of stored content is only for one who may read it', async () => {
  await ask(root, 201, 'POST', '/pins', { headers: CONTEXT });
  await ask(root, 201, 'POST', '/pins/pin', { body: '1234' });
  await grant(allow('s3:PutObject', '/pins/*'));
  const id = (await ask(alice, 202, 'APPEND', '/pins/pin?uploads')).headers['castor-system-uploadid'];
  const part = await ask(alice, 201, 'POST', `/pins/pin?uploadid=${id}&partnumber=1`, { body: '5' });
  const parts = { json: { parts: [{ partNumber: 1, uuid: part.headers['content-uuid'] }] } };
  const sealedCompletion = ['POST', `/pins/pin?uploadid=${id}&hashtype=md5`, parts];
  await ask(alice, 401, ...sealedCompletion);
  await ask(alice, 202, 'POST', `/pins/pin?uploadid=${id}`, parts);
  const requests = [
    sealedCompletion,
    ['APPEND', '/pins/pin?hashtype=md5'],
    ['COPY', '/pins/pin?hashtype=md5'],
    ['COPY', '/pins/pin?gencontentmd5'],
    ['COPY', '/pins/pin', { headers: { 'Content-MD5': digest('md5', '12345', 'base64') } }],
  ];
  for (const request of requests) await ask(alice, 401, ...request);
  await ask(alice, 201, 'POST', '/pins/own?hashtype=md5', { body: 'x' });
  await ask(alice, 201, 'APPEND', '/pins/own?gencontentmd5', { body: 'y' });
  await grant(allow(['s3:PutObject', 's3:GetObject'], '/pins/*'));
  for (const request of requests) await ask(alice, request === sealedCompletion ? 202 : 201, ...request);
});

test('old versions are listed only to one who may list versions', async () => {
  await grant(allow('s3:ListBucket', '/drop'), allow('ListDomain', '/'));
  await ask(alice, 200, 'GET', '/drop?format=json&versions=no');
  for (const query of ['versions', 'versions=previous', 'deletemarker'])
    await ask(alice, 401, 'GET', `/drop?format=json&${query}`);
  expect((await ask(alice, 200, 'GET', '/?format=json&versions&prefix=open/')).json()).toEqual([]);
  await grant(allow('ListBucket', '/drop'));
  await ask(alice, 200, 'GET', '/drop?format=json&versions');
});

test("a bucket's content is not erased through the bucket, over SCSP or the management API", async () => {
  const deny = (Action, Resource) => ({ ...allow(Action, Resource), Effect: 'Deny' });
  const managed = '/_admin/manage/tenants/_system/domains/team.example/buckets/drop';
  const disabled = { headers: { 'Policy-Versioning': 'disabled' } };
  const refused = async (method, query, options) => {
    await ask(alice, 401, method, `/drop${query}`, options);
    const { text } = await skep.scsp(method, managed + query, { ...alice, ...options });
    expect(text).toContain('may not s3:');
  };
  await grant(allow('s3:DeleteBucket', '/drop'));
  await refused('DELETE', '?recursive=now');
  await grant(allow('*', '/*'), deny('s3:DeleteObjectVersion', '/drop/*'));
  await refused('DELETE', '?recursive=now');
  await refused('PUT', '', disabled);
  await grant(allow('*', '/*'), deny('s3:PutBucketVersioning', '/drop'));
  await refused('PUT', '', disabled);
  await ask(alice, 401, 'COPY', '/drop');
  await ask(alice, 201, 'COPY', '/drop?preserve', { headers: { 'X-Note-Meta': 'kept' } });
  await grant(allow('DeleteBucket', '/drop'));
  await ask(alice, 200, 'DELETE', '/drop?recursive');
});
