import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createManagementApi } from '../../functions/api/app.ts';
import { gatewayHandler } from '../../functions/lambda/http-api.ts';
import { findChild, rootScope } from '../../shared/catalog/scope.ts';
import { CLIENT_HEADER, FORWARD_PATH, pack, signClient } from '../../shared/forwarding/envelope.ts';
import { createForwarder } from '../../shared/forwarding/forwarder.ts';
import { newRequestRecord } from '../../shared/request-record.ts';
import { createSecrets } from '../../shared/secrets.ts';
import { createServices } from '../../shared/services.ts';
import { clientOf } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { startGateway } from '../support/lambda/triggers.ts';
import { PASSWORD } from '../support/skep.ts';

const LOGIN = { authorization: `Basic ${btoa(`admin:${PASSWORD}`)}` };

let skep, gateway, api, direct, invoke;
const heard = [];
/** Puts another function behind the gateway. */
const deploy = (options = {}) => {
  invoke = gatewayHandler(skep.services, { api, clients: [], observers: [(record) => heard.push(record)], ...options });
};

beforeAll(async () => {
  skep = await startInProcess();
  api = createManagementApi(createServices(skep.services));
  gateway = await startGateway(
    () => ({ invoke }),
    () => undefined,
  );
  direct = clientOf(gateway.url, { user: `admin:${PASSWORD}` });
});
afterAll(async () => {
  gateway.stop();
  await skep.remove();
});

async function forward(method, target, { headers = LOGIN, body, services = skep.services, ...client } = {}) {
  const facts = { port: 'scsp', secure: false, sourceIp: '198.51.100.7', startedAt: 0, ...client };
  const record = newRequestRecord({ ...facts, method, target, header: (name) => headers[name] });
  const request = new Request(`http://skep${target}`, { method, headers, body });
  return { response: await createForwarder(services, `${gateway.url}/`)(request, record), record };
}

test.each([true, false])("the API sees the client's address, TLS state (%s), host and request id", async (secure) => {
  deploy();
  const headers = { ...LOGIN, host: 'files.example', 'x-forwarded-for': '203.0.113.1' };
  const { response, record } = await forward('GET', '/_admin/manage/tenants', { secure, headers });
  expect(response.status).toBe(200);
  expect(heard.at(-1)).toMatchObject({ id: record.id, port: 'scsp', sourceIp: '198.51.100.7', secure, status: 200 });
  expect(heard.at(-1).header('host')).toBe('files.example');
});

test('the node learns the caller, action, context and error for its audit log', async () => {
  deploy();
  await forward('PUT', '/_admin/manage/tenants/audited');
  const { response, record } = await forward('GET', '/_admin/manage/tenants/audited/domains/none.example');
  expect(response.status).toBe(404);
  expect([record.caller.name, record.action, record.scope.tenant.name, record.error.kind]).toEqual([
    'admin',
    heard.at(-1).action,
    'audited',
    'noSuchContext',
  ]);
});

test('a node sees at once what it has changed through the API', async () => {
  deploy();
  const find = async () => findChild(skep.services, await rootScope(skep.services), 'brief');
  await forward('PUT', '/_admin/manage/tenants/brief');
  expect(await find()).toBeDefined();
  expect((await forward('DELETE', '/_admin/manage/tenants/brief?recursive=yes')).response.ok).toBe(true);
  expect(await find()).toBeUndefined();
});

test('bytes, cookies, methods and heads that API Gateway would refuse or alter arrive as they were', async () => {
  const body = randomBytes(300_000);
  const cookies = [
    ['set-cookie', 'a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT'],
    ['set-cookie', 'b=2'],
  ];
  deploy({ api: async (request) => new Response(await request.arrayBuffer(), { status: 401, headers: cookies }) });
  const target = '/_admin/manage/tenants/a%2Fb%0A?x=%00&x=2';
  const { response } = await forward('PROPFIND', target, { headers: { long: 'x'.repeat(30_000) }, body });
  expect([response.status, response.headers.getSetCookie()]).toEqual([401, cookies.map(([, value]) => value)]);
  expect(body.equals(Buffer.from(await response.arrayBuffer()))).toBe(true);
  expect(heard.at(-1)).toMatchObject({ method: 'PROPFIND', target, bytesIn: body.length, bytesOut: body.length });
});

test('an answer that Lambda could not return is refused with the reason', async () => {
  deploy({ api: async () => new Response(Buffer.alloc(5_000_000)) });
  const { response } = await forward('GET', '/_admin/manage/tenants');
  expect([response.status, await response.text()]).toEqual([400, expect.stringContaining('smaller page')]);
});

test.each([
  '/api/storage/clusters',
  '/_admin/manage/../../api/storage/clusters',
  '/_admin/manage/%2e%2e/%2e%2e/healthz',
])('%s answers on the admin port and on no data port', async (target) => {
  deploy();
  const statuses = [];
  for (const port of ['admin', 'scsp', 's3']) statuses.push((await forward('GET', target, { port })).response.status);
  expect(statuses).toEqual([200, 404, 404]);
});

test('a node with another key, or a wrong clock, is told so', async () => {
  deploy();
  const attempt = (changes) => forward('GET', '/healthz', { services: { ...skep.services, ...changes } });
  await expect(attempt({ secrets: createSecrets(randomBytes(32)) })).rejects.toThrow(
    /not signed with this cluster's key/,
  );
  await expect(attempt({ clock: { now: () => Date.now() - 600_000 } })).rejects.toThrow(/Check the node's clock/);
});

test('a signature holds for one request and one client only', async () => {
  deploy();
  const envelopeFor = (target) =>
    pack({ method: 'GET', target, url: `http://skep${target}`, headers: [] }, new ArrayBuffer(0));
  const client = { id: 'A', port: 'scsp', sourceIp: '198.51.100.7', secure: false };
  const body = envelopeFor('/_admin/manage/version');
  const signed = signClient(skep.services, client, body);
  const otherClient = signed
    .split('.')
    .with(2, Buffer.from(JSON.stringify({ ...client, port: 'admin' })).toString('base64url'));
  const send = async (header, sent) =>
    (await direct('POST', FORWARD_PATH, { headers: { [CLIENT_HEADER]: header }, body: sent })).status;
  expect([
    await send(signed, body),
    await send(signed, envelopeFor('/healthz')),
    await send(otherClient.join('.'), body),
    await send('', body),
  ]).toEqual([200, 403, 403, 403]);
});

test('only the listed networks may call directly, and they cannot claim another address', async () => {
  deploy({ clients: ['192.0.2.0/24', '2001:db8::/32'] });
  const refused = await direct('GET', '/_admin/manage/tenants', { headers: { 'x-forwarded-for': '192.0.2.1' } });
  expect([refused.status, refused.text]).toEqual([403, expect.stringContaining('add 127.0.0.1 to')]);
  deploy({ clients: ['127.0.0.0/8'] });
  const reply = await direct('GET', '/_admin/manage/tenants');
  expect(reply.status).toBe(200);
  expect(heard.at(-1)).toMatchObject({ id: reply.headers['gateway-request-id'], sourceIp: '127.0.0.1', secure: true });
});

test('a function that crashes is an outage to the client, and the request is not sent again', async () => {
  let invocations = 0;
  invoke = () => Promise.reject(new Error(`crash ${++invocations}`));
  await expect(forward('PUT', '/_admin/manage/tenants/lost')).rejects.toMatchObject({ kind: 'unavailable' });
  expect(invocations).toBe(1);
});

test.each(['http://api.example', 'api.example', ''])(
  'the address "%s" is refused, as passwords would go to it',
  (url) => {
    expect(() => createForwarder(skep.services, url)).toThrow(/must start with https/);
  },
);
