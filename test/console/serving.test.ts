import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { clientOf } from '../support/http.ts';
import { PASSWORD, startSkep } from '../support/skep.ts';

let skep, anyone, admin, token, Origin;

beforeAll(async () => {
  skep = await startSkep();
  [anyone, admin, Origin] = [clientOf(skep.run.scsp), clientOf(skep.run.admin), skep.run.admin];
  token = (await skep.manage('POST', '/tokens?setcookie=false')).json().token;
  const bucket = '/tenants/_system/domains/skep/buckets/open';
  await skep.manage('PUT', bucket);
  const Statement = { Effect: 'Allow', Principal: '*', Action: '*', Resource: '*' };
  await skep.manage('PUT', `${bucket}/etc/policy.json`, { body: JSON.stringify({ Statement }) });
  const headers = { 'Content-Type': 'text/html', 'Content-Disposition': 'inline', 'Content-Encoding': 'gzip' };
  await skep.scsp('POST', "/open/it's%20a%20page", { body: '<p>page', headers });
});
afterAll(() => skep?.remove());

const PAGE = "/open/it's%20a%20page";
const set = (name, value) =>
  skep.admin('PUT', `/api/storage/clusters/skep/settings/${name}`, { body: JSON.stringify({ value }) });
const callPath = (target) => `/_admin/browser/call?target=${encodeURIComponent(target)}`;
const call = (headers = {}, target = PAGE) =>
  anyone('GET', callPath(target), { headers: { Origin, Authorization: `Bearer ${token}`, ...headers } });
const download = (fields, headers = { Origin }) =>
  anyone('POST', '/_admin/browser/download', { headers, body: String(new URLSearchParams(fields)) });

describe('the admin port', () => {
  const policy = async (headers) => (await admin('GET', '/', { headers })).headers['content-security-policy'];

  it('serves the console under a policy that allows only itself and the SCSP port', async () => {
    expect(await policy()).toContain(
      `default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self' ${skep.run.scsp};`,
    );
    expect(await policy({ Host: 'store.example:1' })).toContain(
      `form-action http://store.example:${new URL(skep.run.scsp).port};`,
    );
    expect(await policy({ Host: "x; script-src 'unsafe-inline'" })).not.toContain('unsafe');
  });

  it('names the address in console.scspUrl, which must be an origin', async () => {
    expect((await set('console.scspUrl', 'https://a.example/; script-src *')).status).toBe(400);
    await set('console.scspUrl', 'https://data.example');
    expect(await policy()).toContain("connect-src 'self' https://data.example;");
    await set('console.scspUrl', '');
  });

  it('sends a file once, and no file but those of the console', async () => {
    const { headers } = await admin('GET', '/console/main.js', { headers: { 'Accept-Encoding': 'gzip' } });
    expect(headers['content-encoding']).toBe('gzip');
    expect((await admin('GET', '/console/main.js', { headers: { 'If-None-Match': headers.etag } })).status).toBe(304);
    for (const path of ['/console/../skep.js', PAGE, callPath(PAGE)])
      expect((await skep.admin('GET', path)).status).toBe(404);
  });
});

describe("the console's way into the SCSP port", () => {
  it('lets the page read an answer to its token, whatever headers are filtered, and never allows cookies', async () => {
    await set('scsp.filterResponseHeaders', 'whitelist');
    const { text, headers } = await call();
    expect([text, headers['castor-system-headers-filtered'], headers['access-control-allow-origin']]).toEqual([
      '<p>page',
      'True',
      Origin,
    ]);
    expect(headers['access-control-allow-credentials']).toBeUndefined();
    await set('scsp.filterResponseHeaders', 'none');
  });

  it('refuses all but a live token, even where anyone may read and delete', async () => {
    for (const Authorization of ['', `Bearer ${'0'.repeat(32)}`, `Basic ${btoa(`admin:${PASSWORD}`)}`]) {
      const headers = { Origin, Authorization, Cookie: `token=${token}` };
      expect((await anyone('DELETE', callPath(PAGE), { headers })).status).toBe(401);
    }
    expect((await download({ target: PAGE })).status).toBe(401);
  });

  it('refuses pages of other hosts, until console.origins lists them', async () => {
    const foreign = { Origin: 'https://console.example' };
    const refused = await call(foreign);
    expect([refused.status, refused.headers['access-control-allow-origin']]).toEqual([403, undefined]);
    expect((await download({ token, target: PAGE }, foreign)).status).toBe(403);
    await set('console.origins', [foreign.Origin]);
    expect((await call(foreign)).status).toBe(200);
  });

  it("leaves an object's own address closed to other origins", async () => {
    const { status, headers } = await anyone('GET', PAGE, { headers: { Origin, Authorization: `Bearer ${token}` } });
    expect([status, headers['access-control-allow-origin']]).toEqual([200, undefined]);
  });

  it('refuses a target that is no bucket or object', async () => {
    for (const target of ['', '/', 'open', '/_admin/manage/tenants', '/open/a\nb'])
      expect((await call({}, target)).status).toBe(400);
  });

  it('sends a download as an attachment of the stored bytes, whatever the object says', async () => {
    const { text, headers } = await download({ token, target: PAGE });
    expect(text).toBe('<p>page');
    expect(headers).toMatchObject({
      'content-disposition': "attachment; filename*=UTF-8''it%27s%20a%20page",
      'content-type': 'application/octet-stream',
      'content-encoding': 'identity',
    });
  });
});
