import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import { CONTEXT } from '../support/http.ts';
import { eventually, PASSWORD } from '../support/skep.ts';
import { digest, etagOf, expectNoLeak, httpDate, sharedSkep } from './support.ts';

let failReads = false;
/** The table calls that touch an object's row. */
const calls = [];
const skep = sharedSkep({
  wrap(effects) {
    const { table } = effects;
    const isObject = (key) => key.pk.startsWith('o#');
    const broken = () => Promise.reject(new Error('The table is down.'));
    const watched =
      (method) =>
      (keys, ...rest) => {
        const onObject = [keys].flat().some((each) => isObject(each.key ?? each));
        if (onObject) calls.push(method);
        return failReads && onObject ? broken() : table[method](keys, ...rest);
      };
    const methods = Object.fromEntries(['get', 'getMany', 'commit'].map((method) => [method, watched(method)]));
    return { ...effects, log: effects.log.child({}, { level: 'silent' }), table: { ...table, ...methods } };
  },
});
const LOGIN = `Authorization: Basic ${Buffer.from(`admin:${PASSWORD}`).toString('base64')}`;

async function rawSocket(text) {
  const socket = connect(new URL(skep.run.scsp).port, '127.0.0.1');
  await once(socket, 'connect');
  socket.write(text);
  return socket;
}

describe('names', () => {
  test('that look like paths are each an object of their own', async () => {
    const b = await skep.bucket();
    const names = [
      'x',
      'x/',
      'a//b',
      'a/b',
      '.',
      'a/../b',
      '/lead',
      'a b',
      'a+b',
      '100%',
      '100%25',
      'q?x=1#y',
      'a\r\nb',
    ];
    const pathOf = (name) => `${b}/${encodeURIComponent(name).replaceAll('%2F', '/').replace('%2B', '+')}`;
    for (const name of names) await skep.write(pathOf(name), `body of ${name}`);
    for (const name of names) {
      const reply = await skep.must(200, 'GET', pathOf(name));
      expect([reply.text, decodeURIComponent(reply.headers['castor-system-name'])]).toEqual([`body of ${name}`, name]);
    }
    expect(await skep.names(b)).toEqual(names.toSorted());
  });

  test('end at 1,024 bytes, with versions and uploads too', async () => {
    const b = await skep.bucket({ 'Policy-Versioning': 'enabled' });
    const longest = `${b}/${'n'.repeat(1024)}`;
    const first = etagOf(await skep.write(longest, 'one'));
    const upload = await skep.startUpload(longest);
    expect((await upload.complete([await upload.part(1, 'two')])).status).toBe(202);
    expect([await skep.text(`${longest}?version=${first}`), await skep.text(longest)]).toEqual(['one', 'two']);
    for (const name of ['n'.repeat(1025), encodeURIComponent('€'.repeat(342))]) {
      for (const method of ['POST', 'GET', 'DELETE']) await skep.must(400, method, `${b}/${name}`);
      await skep.must(400, 'COPY', `${longest}?newname=${name}`);
    }
  });

  test('are ordered by their UTF-8 bytes', async () => {
    const b = await skep.bucket();
    for (const name of ['\u{1F600}', '\uFF5E']) await skep.write(`${b}/${encodeURIComponent(name)}`, 'x');
    expect(await skep.names(b)).toEqual(['\uFF5E', '\u{1F600}']);
  });

  test('of any length or spelling are refused or not found, never a server error', async () => {
    const b = await skep.bucket();
    const long = 'x'.repeat(5000);
    await skep.must(404, 'GET', `/${long}/a`);
    await skep.must(400, 'POST', `/${long}`, { headers: CONTEXT });
    await skep.must(404, 'GET', `${b}/a?domain=${long}`);
    await skep.must(404, 'GET', `${b}/a?domain=${encodeURIComponent('€'.repeat(250))}`);
    await skep.must(404, 'GET', `${b}/a?version=${long}`);
    await skep.must(404, 'GET', `${b}/a?version=`);
    await skep.must(404, 'GET', `${b}/a`, { headers: { Host: long } });
    await skep.must(404, 'POST', `${b}/a?uploadid=${long}&partnumber=1`);
    await skep.must(404, 'DELETE', '/?uploadid=');
    await skep.must(404, 'GET', '//a');
    await skep.must(400, 'GET', `${b}/100%`);
  });
});

describe('an unnamed object', () => {
  test('is immutable, has its UUID as its Etag, and is found in either case and from any domain', async () => {
    const written = await skep.write('/', 'fixed');
    const uuid = written.headers['content-uuid'];
    expect([etagOf(written), written.headers.location]).toEqual([uuid, `${skep.run.scsp}/${uuid}`]);
    expect(await skep.text(`/${uuid.toUpperCase()}?domain=elsewhere`)).toBe('fixed');
    for (const method of ['PUT', 'APPEND', 'COPY']) await skep.must(403, method, `/${uuid}`);
    await skep.must(403, 'PUT', `/${uuid}?uploads`);
    await skep.must(400, 'POST', `/${uuid}`, { body: 'other' });
    await skep.must(200, 'DELETE', `/${uuid}`);
    await skep.must(404, 'GET', `/${uuid}`);
    await skep.must(404, 'PUT', `/${uuid}?putcreate`, { body: 'back' });
  });

  test('keeps to its Allow header, but can always be read', async () => {
    const uuid = (await skep.write('/?alias', 'a', { Allow: 'append' })).headers['content-uuid'];
    for (const method of ['PUT', 'COPY', 'DELETE']) {
      expect((await skep.must(405, method, `/${uuid}`)).headers.allow).toBe('GET, HEAD, APPEND');
    }
    await skep.must(405, 'PUT', `/${uuid}?uploads`);
    await skep.must(201, 'APPEND', `/${uuid}`, { body: 'b' });
    expect(await skep.text(`/${uuid}`)).toBe('ab');
  });
});

describe('an update', () => {
  const METADATA = { 'X-A-Meta': 'a', 'X-B-Meta': 'b' };
  test.each([
    ['PUT', '', 'new', [undefined, 'B']],
    ['PUT', '?preserve', 'new', ['a', 'B']],
    ['APPEND', '', 'oldnew', ['a', 'b']],
    ['APPEND', '?preserve', 'oldnew', ['a', 'B']],
    ['APPEND', '?replace', 'oldnew', [undefined, 'B']],
    ['COPY', '', 'old', [undefined, 'B']],
    ['COPY', '?preserve', 'old', ['a', 'B']],
  ])('by %s%s leaves %j and the metadata %j', async (method, query, content, metadata) => {
    const path = `${await skep.bucket()}/o`;
    await skep.must(404, method, path + query);
    const before = await skep.write(path, 'old', METADATA);
    const body = method === 'COPY' ? undefined : 'new';
    const written = await skep.must(201, method, path + query, { body, headers: { 'x-b-meta': 'B' } });
    const after = await skep.must(200, 'GET', path);
    expect([after.text, [after.headers['x-a-meta'], after.headers['x-b-meta']]]).toEqual([content, metadata]);
    expect(etagOf(after)).toBe(etagOf(written));
    expect(written.headers).toMatchObject({ 'replica-count': '1', volume: before.headers.volume });
    expect(etagOf(after) > etagOf(before)).toBe(true);
  });

  test('by COPY refuses a body that it would lose', async () => {
    const path = `${await skep.bucket()}/o`;
    await skep.write(path, 'old');
    await skep.must(400, 'COPY', path, { body: 'new' });
    await skep.must(400, 'COPY', path, { body: 'new', headers: { 'Transfer-Encoding': 'chunked' } });
  });

  test('loses none of 20 racing appends', async () => {
    const path = `${await skep.bucket()}/log`;
    await skep.write(path, '');
    const lines = Array.from({ length: 20 }, (_, index) => `line ${index};`);
    await Promise.all(lines.map((body) => skep.must(201, 'APPEND', path, { body })));
    expect((await skep.text(path)).match(/[^;]+;/g).sort()).toEqual(lines.sort());
    await expectNoLeak(skep);
  });
});

describe('a read', () => {
  test('serves one range, several, or none', async () => {
    const path = `${await skep.bucket()}/o`;
    const written = await skep.write(`${path}?gencontentmd5`, '0123456789', { 'Content-Type': 'text/plain' });
    const get = (status, Range, more) => skep.must(status, 'GET', path, { headers: { Range, ...more } });
    for (const [range, text] of Object.entries({
      '2-4': '234',
      '7-': '789',
      '-2': '89',
      '8-99': '89',
      '0-0,50-': '0',
    })) {
      const reply = await get(206, `bytes=${range}`);
      expect([reply.text, reply.headers['content-md5']]).toEqual([text, undefined]);
    }
    expect((await get(416, 'bytes=10-')).headers['content-range']).toBe('bytes */10');
    await get(200, 'bytes=5-2');
    await get(206, 'bytes=1-2', { 'If-Range': written.headers.etag });
    await get(200, 'bytes=1-2', { 'If-Range': '"other"' });
    const several = await get(206, 'bytes=0-1,-3');
    const boundary = /^multipart\/byteranges; boundary=(\w+)$/.exec(several.headers['content-type'])[1];
    const part = (range, text) =>
      `\r\n--${boundary}\r\nContent-Type: text/plain\r\nContent-Range: bytes ${range}/10\r\n\r\n${text}`;
    expect(several.text).toBe(`${part('0-1', '01')}${part('7-9', '789')}\r\n--${boundary}--\r\n`);
  });

  test('and a write follow their conditions', async () => {
    const path = `${await skep.bucket()}/o`;
    const { etag, 'last-modified': modified } = (await skep.write(path, 'one')).headers;
    const earlier = httpDate(Date.parse(modified) - 1000);
    for (const [status, headers] of [
      [304, { 'If-None-Match': `"x", W/${etag}` }],
      [304, { 'If-Modified-Since': modified }],
      [200, { 'If-Modified-Since': earlier }],
      [200, { 'If-None-Match': '"x"', 'If-Modified-Since': modified }],
      [200, { 'If-Match': etag, 'If-Unmodified-Since': earlier }],
      [412, { 'If-Match': '"x"' }],
      [412, { 'If-Unmodified-Since': earlier }],
    ]) {
      await skep.must(status, 'GET', path, { headers });
    }
    for (const method of ['POST', 'PUT', 'APPEND', 'COPY', 'DELETE']) {
      for (const headers of [{ 'If-Match': '"x"' }, { 'If-None-Match': '*' }, { 'If-Unmodified-Since': earlier }]) {
        expect((await skep.must(412, method, path, { headers })).headers['castor-system-error-token']).toBe(
          'ConditionalIfMatch',
        );
      }
    }
    expect(await skep.text(path)).toBe('one');
    await skep.must(201, 'PUT', path, { body: 'two', headers: { 'If-Match': etag } });
  });
});

describe('an upload', () => {
  test('that is dropped halfway leaves the old object, or its delete marker, as it was', async () => {
    const b = await skep.bucket({ 'Policy-Versioning': 'enabled' });
    const kept = etagOf(await skep.write(`${b}/kept`, 'old'));
    await skep.write(`${b}/gone`, 'old');
    await skep.must(200, 'DELETE', `${b}/gone`);
    await skep.drain();
    const pieces = () => Promise.all([...skep.node.volumes.values()].map((volume) => volume.list()));
    const before = await pieces();
    for (const name of ['kept', 'gone']) {
      const head = `POST ${b}/${name} HTTP/1.1\r\n${LOGIN}\r\nExpect: 100-continue\r\nContent-Length: 4000000\r\n\r\n`;
      const socket = await rawSocket(head);
      await once(socket, 'data');
      socket.end(Buffer.alloc(2_000_000)).resume();
      await once(socket, 'close');
    }
    expect(etagOf(await skep.must(200, 'GET', `${b}/kept`))).toBe(kept);
    await skep.must(404, 'GET', `${b}/gone`);
    await expectNoLeak(skep);
    await eventually(async () => expect(await pieces()).toEqual(before));
  });

  test('is asked for only after authorisation and its conditions', async () => {
    const b = await skep.bucket();
    await skep.write(`${b}/taken`, 'x');
    for (const [status, path, lines] of [
      [401, `${b}/o`, ''],
      [412, '/missing/o', `${LOGIN}\r\n`],
      [412, `${b}/taken`, `${LOGIN}\r\nIf-None-Match: *\r\n`],
      [400, `${b}/o`, `${LOGIN}\r\nLifepoint: soon\r\n`],
      [100, `${b}/o`, `${LOGIN}\r\n`],
    ]) {
      const socket = await rawSocket(
        `POST ${path} HTTP/1.1\r\n${lines}Expect: 100-continue\r\nContent-Length: 5\r\n\r\n`,
      );
      expect(String(await once(socket, 'data')).slice(0, 12)).toBe(`HTTP/1.1 ${status}`);
      socket.destroy();
    }
  });

  test('may be chunked', async () => {
    const [path, body] = [`${await skep.bucket()}/o`, Buffer.alloc(3_000_001, 'abcdefg')];
    await skep.write(path, body, { 'Transfer-Encoding': 'chunked', 'Content-MD5': digest('md5', body, 'base64') });
    expect((await skep.must(200, 'GET', path)).body.equals(body)).toBe(true);
  });

  test('with a wrong or ill-formed Content-MD5 stores nothing', async () => {
    const path = `${await skep.bucket()}/o`;
    await skep.write(path, 'old');
    for (const method of ['POST', 'PUT', 'APPEND', 'COPY']) {
      for (const md5 of [digest('md5', 'other', 'base64'), digest('md5', 'new'), '']) {
        await skep.must(400, method, path, { body: method === 'COPY' ? '' : 'new', headers: { 'Content-MD5': md5 } });
      }
    }
    expect(await skep.text(path)).toBe('old');
  });

  test('keeps a Content-MD5 only while it describes the whole content', async () => {
    const path = `${await skep.bucket()}/o`;
    const md5 = (body) => ({ 'Content-MD5': digest('md5', body, 'base64') });
    const stored = async () => (await skep.must(200, 'HEAD', path)).headers['content-md5'];
    await skep.write(path, 'one', md5('one'));
    await skep.must(201, 'COPY', path);
    expect(await stored()).toBe(md5('one')['Content-MD5']);
    await skep.must(201, 'APPEND', `${path}?preserve`, { body: 'two', headers: md5('two') });
    expect(await stored()).toBeUndefined();
    await skep.write(path, 'one', md5('one'));
    await skep.must(201, 'PUT', `${path}?preserve`, { body: 'three' });
    expect(await stored()).toBeUndefined();
  });

  test('wins alone among 20 with If-None-Match: *', async () => {
    const path = `${await skep.bucket()}/o`;
    const send = (_, index) => skep.scsp('POST', path, { body: `writer ${index}`, headers: { 'If-None-Match': '*' } });
    const statuses = (await Promise.all(Array.from({ length: 20 }, send))).map(({ status }) => status);
    expect(statuses.toSorted()).toEqual([201, ...Array(19).fill(412)]);
    expect(await skep.text(path)).toBe(`writer ${statuses.indexOf(201)}`);
    await expectNoLeak(skep);
  });

  test('fails, and skips no condition, when the catalog cannot be read', async () => {
    const path = `${await skep.bucket()}/o`;
    await skep.write(path, 'old');
    failReads = true;
    const reply = await skep.scsp('POST', path, { body: 'new', headers: { 'If-None-Match': '*' } });
    failReads = false;
    expect([reply.status, await skep.text(path)]).toEqual([500, 'old']);
  });
});

test('an unknown method, and PATCH, are refused by name', async () => {
  for (const method of ['PATCH', 'HOLD', 'OPTIONS'])
    expect((await skep.must(501, method, '/b/o')).text).toContain(method);
});

test('the status page gives the space of the cluster', async () => {
  const { headers } = await skep.must(200, 'GET', '/');
  const [available, capacity] = ['available', 'capacity'].map((of) => Number(headers[`castor-system-totalgb${of}`]));
  expect(capacity).toBeGreaterThan(0);
  expect(available).toBeLessThanOrEqual(capacity);
  await skep.must(401, 'GET', '/', { user: null });
});

test("a small write touches the object's row twice, and a read once", async () => {
  const path = `${await skep.bucket()}/o`;
  calls.length = 0;
  await skep.write(path, 'x');
  expect(calls.splice(0)).toEqual(['getMany', 'commit']);
  await skep.text(path);
  expect(calls).toEqual(['get']);
});
