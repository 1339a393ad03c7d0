import { expect, test } from 'vitest';
import { uploadNamesIn } from '../../shared/catalog/keys/objects.ts';
import { DAY } from '../../shared/clock.ts';
import { digest, etagOf, expectNoLeak, rowsOf, sharedSkep } from './support.ts';

const skep = sharedSkep();

test('parts go in any order, with gaps and retries, and only those listed count', async () => {
  const path = `${await skep.bucket()}/o`;
  const upload = await skep.startUpload(path, { headers: { 'Content-Type': 'text/plain', 'X-A-Meta': 'start' } });
  const last = await upload.part(90, 'C');
  await upload.part(2, 'wrong');
  const [first, empty] = [await upload.part(2, 'A'), await upload.part(3, '')];
  expect(await upload.part(2, 'A')).toEqual(first);
  await upload.part(50, 'unlisted');
  await skep.must(404, 'GET', path);
  const headers = { 'Content-Type': 'application/json', 'X-A-Meta': 'end', 'X-B-Meta': 'end' };
  const done = await upload.complete([last, first, empty], { headers });
  expect([done.status, done.trailers]).toEqual([202, { 'castor-system-result': '201' }]);
  expect(done.text).toContain('Castor-System-Result: 201');
  const read = await skep.must(200, 'GET', path);
  expect([read.text, etagOf(read)]).toEqual(['AC', etagOf(done)]);
  expect(read.headers).toMatchObject({ 'content-type': 'text/plain', 'x-a-meta': 'start', 'x-b-meta': 'end' });
  await expectNoLeak(skep);
});

test('a faulty list of parts is refused, and the upload stays open', async () => {
  const path = `${await skep.bucket()}/o`;
  const upload = await skep.startUpload(path);
  const part = await upload.part(1, 'A');
  for (const parts of [
    [],
    [part, part],
    [{ ...part, partNumber: 2 }],
    [{ ...part, uuid: '0'.repeat(32) }],
    [{}],
    'all',
  ]) {
    expect((await upload.complete(parts)).status, JSON.stringify(parts)).toBe(400);
  }
  await skep.must(400, 'POST', upload.url, { body: '{"parts": [' });
  await skep.must(400, 'POST', `${upload.url}&partnumber=1`, {
    body: 'B',
    headers: { 'Content-MD5': digest('md5', 'A', 'base64') },
  });
  const saved = Buffer.from(
    `\uFEFF${JSON.stringify({ parts: [{ partNumber: '1', uuid: part.uuid.toUpperCase() }] })}\r\n`,
    'utf16le',
  );
  await skep.must(202, 'POST', upload.url, { body: saved });
  expect(await skep.text(path)).toBe('A');
});

test('an upload makes an immutable or an alias object, and replaces or appends to one', async () => {
  const finish = async (upload, body) =>
    (await upload.complete([await upload.part(1, body), await upload.part(2, body)])).headers;
  const immutable = await finish(await skep.startUpload('/'), 'i');
  expect([await skep.text(`/${immutable['content-uuid']}`), immutable.etag]).toEqual([
    'ii',
    `"${immutable['content-uuid']}"`,
  ]);
  const alias = `/${(await finish(await skep.startUpload('/', { query: '&alias' }), 'a'))['content-uuid']}`;
  await finish(await skep.startUpload(alias, { method: 'PUT' }), 'p');
  const append = await skep.startUpload(alias, { method: 'APPEND' });
  await skep.must(201, 'APPEND', alias, { body: '+' });
  await finish(append, 'q');
  expect(await skep.text(alias)).toBe('pp+qq');
  await expectNoLeak(skep);
});

test("the start's conditions must hold at the completion, and a PUT loses to a write in between", async () => {
  const b = await skep.bucket();
  await skep.write(`${b}/put`, 'first');
  const uploads = {
    put: await skep.startUpload(`${b}/put`, { method: 'PUT' }),
    fresh: await skep.startUpload(`${b}/fresh`, { headers: { 'If-None-Match': '*' } }),
  };
  for (const [name, upload] of Object.entries(uploads)) {
    await skep.write(`${b}/${name}`, 'between');
    expect((await upload.complete([await upload.part(1, 'late')])).status).toBe(412);
    await skep.must(200, 'DELETE', upload.url);
    expect(await skep.text(`${b}/${name}`)).toBe('between');
  }
});

test('two completions at once, a retried part and a late abort leave one intact object', async () => {
  const b = await skep.bucket({ 'Policy-Versioning': 'enabled' });
  for (let round = 0; round < 5; round++) {
    const path = `${b}/o${round}`;
    const upload = await skep.startUpload(path);
    const parts = [await upload.part(1, 'first '), await upload.part(2, 'second')];
    const retry = () => skep.scsp('POST', `${upload.url}&partnumber=2`, { body: 'second' });
    const [, one, two] = await Promise.all([retry(), upload.complete(parts), upload.complete(parts), retry()]);
    expect([one.status, two.status, etagOf(one)]).toEqual([202, 202, etagOf(two)]);
    await skep.must(404, 'DELETE', upload.url);
    await expectNoLeak(skep);
    const read = await skep.must(200, 'GET', `${path}?verbose`);
    expect([read.text, read.headers['castor-system-previous-version']]).toEqual(['first second', undefined]);
  }
});

test('an upload is aborted a week after its last part, not its start', async () => {
  const b = await skep.bucket();
  const upload = await skep.startUpload(`${b}/o`);
  for (const number of [1, 2, 3]) {
    await upload.part(number, 'x');
    skep.clock.advance(6 * DAY);
    await skep.drain();
  }
  skep.clock.advance(DAY);
  await expectNoLeak(skep);
  await skep.must(404, 'POST', `${upload.url}&partnumber=4`, { body: 'x' });
  expect(await rowsOf(skep, uploadNamesIn(await skep.uuidOf(b)))).toEqual([]);
});
