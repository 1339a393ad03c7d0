import { describe, expect, test } from 'vitest';
import { CONTEXT } from '../support/http.ts';
import { sharedSkep } from './support.ts';

const skep = sharedSkep();
const spelt = (reply) => reply.rawHeaders.filter((_, index) => index % 2 === 0);
const setting = async (name, value) => {
  const reply = await skep.admin('PUT', `/api/storage/clusters/skep/settings/${name}`, { json: { value } });
  expect(reply.status).toBe(200);
};

describe('stored headers', () => {
  test('come back as they were sent, and no others do', async () => {
    const path = `${await skep.bucket()}/o`;
    const kept = {
      'X-Color-Meta': ['red', 'blue'],
      'x-amz-meta-City': Buffer.from('Zürich').toString('latin1'),
      'Content-Disposition': 'attachment',
      'Content-Language': 'de',
      'Cache-Control': 'max-age=5',
      'Castor-Project': 'p',
      'Policy-Custom': 'c',
    };
    await skep.write(path, 'x', {
      ...kept,
      'X-Other': 'no',
      'Castor-System-Name': 'forged',
      'X-Last-Modified-By-Meta': 'eve',
    });
    const reply = await skep.must(200, 'HEAD', path);
    expect(spelt(reply)).toEqual(expect.arrayContaining(Object.keys(kept)));
    for (const [name, value] of Object.entries(kept))
      expect(reply.headers[name.toLowerCase()]).toBe([value].flat().join(', '));
    expect(reply.headers).toMatchObject({
      'castor-system-name': 'o',
      'x-last-modified-by-meta': 'admin@',
      'x-owner-meta': 'admin@',
    });
    expect(reply.headers['x-other']).toBeUndefined();
  });

  test('are limited in number and size, after a merge too', async () => {
    const path = `${await skep.bucket()}/o`;
    const many = (count, size, from = 0) =>
      Object.fromEntries(Array.from({ length: count }, (_, index) => [`x-${from + index}-meta`, 'v'.repeat(size)]));
    for (const headers of [many(501, 1), many(1, 16_400), many(3, 11_000)])
      await skep.must(400, 'POST', path, { headers });
    await skep.write(path, 'x', many(500, 1));
    await skep.must(400, 'COPY', `${path}?preserve`, { headers: many(1, 1, 500) });
  });
});

test('what a browser would run as a page is sandboxed, unless the setting says otherwise', async () => {
  const path = `${await skep.bucket()}/o`;
  const policyFor = async (type) => {
    await skep.write(path, '<script>', { 'content-type': type });
    return (await skep.must(200, 'GET', path)).headers['content-security-policy'];
  };
  for (const type of [
    'TEXT/HTML; charset=utf-8',
    'image/svg+xml',
    'application/xml',
    'text/plain, text/html',
    '*/*',
    'x',
  ]) {
    expect(await policyFor(type), type).toBe('sandbox allow-scripts');
  }
  expect(await policyFor('image/png')).toBeUndefined();
  await skep.withSettings({ 'scsp.sandboxPages': [false, true] }, async () =>
    expect(await policyFor('text/html')).toBeUndefined(),
  );
  await skep.write(path, '<script>');
  expect((await skep.must(200, 'GET', path)).headers['content-type']).toBe('application/octet-stream');
});

test("an error page shows a caller's text as text", async () => {
  const reply = await skep.must(404, 'GET', `${await skep.bucket()}/${encodeURIComponent('<script>\r\nX-Evil: 1')}`);
  expect(reply.text).not.toContain('<script>');
  expect(reply.headers['x-evil']).toBeUndefined();
});

describe("the samples in Swarm's page on filtering", () => {
  const ALWAYS = ['Content-Length', 'Date', 'Server', 'Keep-Alive'];
  const FILTERED = [...ALWAYS, 'Castor-System-Headers-Filtered', 'Connection'];
  const OBJECT = [...ALWAYS, 'Castor-System-Cluster', 'Castor-System-Created', 'Last-Modified', 'Etag', 'Volume'];
  const paths = { missing: `/${'1'.repeat(32)}`, named: '/bucket/stream?domain=domain' };

  test('hold without a filter', async () => {
    await skep.write('/?domain=domain', '', CONTEXT);
    const bucket = await skep.write('/bucket?domain=domain', '', CONTEXT);
    await skep.write(paths.named, '');
    paths.immutable = `/${(await skep.write('/?domain=', '')).headers['content-uuid']}`;

    const missing = await skep.must(404, 'GET', paths.missing);
    const errors = ['Token', 'Text', 'Code'].map((name) => `Castor-System-Error-${name}`);
    expect(spelt(missing)).toEqual(expect.arrayContaining([...ALWAYS, ...errors, 'Castor-System-Cluster', 'Allow']));
    expect(missing.headers).toMatchObject({
      'castor-system-error-token': 'NotFound3',
      'castor-system-error-code': '404',
      'content-type': 'text/html',
      'gateway-request-id': expect.stringMatching(/^[0-9A-F]{16}$/),
    });
    expect(spelt(await skep.must(200, 'GET', paths.immutable))).toEqual(expect.arrayContaining(OBJECT));
    const named = await skep.must(200, 'HEAD', paths.named);
    const system = ['CID', 'Name', 'Version', 'Path', 'Domain'].map((name) => `Castor-System-${name}`);
    expect(spelt(named)).toEqual(expect.arrayContaining([...OBJECT, ...system]));
    expect(named.headers).toMatchObject({
      'castor-system-cid': bucket.headers['castor-system-alias'],
      'castor-system-name': 'stream',
      'castor-system-version': expect.stringMatching(/^\d{10}\.\d{3}$/),
      'castor-system-path': '/domain/bucket/stream',
      'castor-system-domain': 'domain',
      etag: expect.stringMatching(/^"[0-9a-f]{32}"$/),
    });
  });

  test('hold with an empty whitelist, set while it runs', async () => {
    await setting('scsp.filterResponseHeaders', 'whitelist');
    expect(spelt(await skep.must(404, 'GET', paths.missing)).sort()).toEqual(
      [...FILTERED, 'Allow', 'Content-Type'].sort(),
    );
    for (const path of [paths.immutable, paths.named]) {
      const reply = await skep.must(200, 'GET', path);
      expect([spelt(reply).sort(), reply.headers['castor-system-headers-filtered']]).toEqual([
        FILTERED.toSorted(),
        'True',
      ]);
    }
  });

  test('and the lists ignore case, spare essential headers, and leave writes alone', async () => {
    await setting('scsp.filterResponseWhitelist', ['ETAG']);
    const written = await skep.write(paths.named, '<p>', { 'Content-Type': 'text/html', 'X-A-Meta': 'a' });
    expect(written.headers['castor-system-name']).toBe('stream');
    const essential = ['Content-Type', 'Content-Security-Policy'];
    expect(spelt(await skep.must(200, 'GET', paths.named)).sort()).toEqual([...FILTERED, ...essential, 'Etag'].sort());
    expect((await skep.must(401, 'GET', paths.named, { user: null })).headers['www-authenticate']).toBeDefined();

    await setting('scsp.filterResponseBlacklist', ['x-a-META', 'Gateway-Request-Id', ...essential]);
    await setting('scsp.filterResponseHeaders', 'blacklist');
    const names = spelt(await skep.must(200, 'GET', paths.named));
    expect(names).toEqual(expect.arrayContaining([...FILTERED, ...essential, 'Castor-System-Name']));
    expect(names.filter((name) => /X-A-Meta|Gateway-Request-Id/.test(name))).toEqual([]);
    await setting('scsp.filterResponseHeaders', 'none');
  });
});
