import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { KIB, LIMITS, MIB } from '../../shared/limits.ts';
import { startListener } from '../../storage/http/server.ts';
import { peerFront } from '../../storage/peer/front.ts';
import { CONTEXT } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { eventually } from '../support/skep.ts';
import { converse, openWire, requestBytes, statusesIn } from '../support/wire.ts';

const CLOSE = { Connection: 'close' };
const LAST = requestBytes('GET', '/none', { headers: CLOSE });

let skep, login;
beforeAll(async () => {
  skep = await startInProcess();
  login = { Authorization: `Bearer ${(await skep.manage('POST', '/tokens')).json().token}` };
  await skep.scsp('POST', '/b', { headers: CONTEXT });
  await skep.scsp('POST', '/b/large', { body: Buffer.alloc(32 * MIB) });
});
afterAll(() => skep.remove());

/** A port with limits of its own. `GET /hold` stays in flight until `release`. */
async function open(name, limits) {
  const real = name === 'peer' ? peerFront(skep.node) : skep.fronts[name];
  const port = { begun: 0, ended: [] };
  const released = new Promise((resolve) => (port.release = resolve));
  async function serve(exchange) {
    port.begun++;
    if (exchange.path === '/hold') await released;
    await real.serve(exchange);
  }
  const observers = [(record) => port.ended.push(record)];
  const listener = await startListener(skep.services, {
    name,
    host: '127.0.0.1',
    port: 0,
    front: { ...real, serve },
    observers,
    limits,
  });
  onTestFinished(() => {
    port.release();
    listener.server.closeAllConnections();
    return listener.stop();
  });
  return Object.assign(port, listener);
}

function expectOverload(text, cause) {
  expect(statusesIn(text).at(-1)).toBe(503);
  expect(text).toContain('Retry-After: 1\r\n');
  expect(text).toContain(cause);
}
const expectServed = (port, bytes = LAST) =>
  eventually(async () => expect(statusesIn(await converse(port.url, bytes))[0]).toBeLessThan(500));

describe.each(['scsp', 's3', 'admin', 'metrics', 'peer'])('the %s port', (name) => {
  test('answers 503 past its connections, until one closes', async () => {
    const port = await open(name, { connections: 1 });
    const first = openWire(port.url);
    await once(port.server, 'connection');
    expectOverload(await converse(port.url, requestBytes('GET', '/none')), 'limit of 1 connections');
    first.socket.destroy();
    await expectServed(port);
  });

  test('answers 503 past its requests in flight, until one ends', async () => {
    const port = await open(name, { requestsInFlight: 2 });
    const held = [1, 2].map(() => converse(port.url, requestBytes('GET', '/hold', { headers: CLOSE })));
    await eventually(() => expect(port.begun).toBe(2));
    const refusal = await converse(port.url, LAST);
    expectOverload(refusal, 'limit of 2 requests');
    if (name === 's3') expect(refusal).toContain('<Code>SlowDown</Code>');
    port.release();
    expect(statusesIn((await Promise.all(held)).join())).not.toContain(503);
    await expectServed(port);
  });

  test.each([
    ['GET / HTTP/1.1\r\nBad Name: 1\r\n\r\n', 400, 'Invalid header token'],
    ['\x16\x03\x01\x02\x00 TLS\r\n', 400, 'Invalid method'],
    ['GET / HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n', 400, 'Duplicate Content-Length'],
    ['PUT /hold HTTP/1.1\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n', 400, 'Transfer-Encoding'],
    ['PUT /hold HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nxyz\r\n', 400, 'chunk size'],
    [
      `GET / HTTP/1.1\r\nA: ${'a'.repeat(LIMITS.requestHeadBytes * 4)}\r\n\r\n`,
      431,
      `over ${LIMITS.requestHeadBytes} bytes`,
    ],
  ])('names what is wrong with malformed HTTP (%#)', async (bytes, status, cause) => {
    const text = await converse((await open(name)).url, bytes);
    expect(statusesIn(text)).toEqual([status]);
    expect(text).toContain(cause);
  });
});

test('CONNECT is refused', async () => {
  expect(await converse((await open('s3')).url, 'CONNECT skep:80 HTTP/1.1\r\n\r\n')).toContain('takes no CONNECT');
});

test.each(['scsp', 's3', 'admin'])(
  'large documents in memory are bounded on the %s port, and small ones still pass',
  async (name) => {
    const port = await open(name, { heldBodyBytes: 100 * KIB });
    const put = (size) =>
      requestBytes('PUT', '/_admin/manage/etc/a.json', { headers: { ...login, ...CLOSE }, body: '{}'.padEnd(size) });
    const { socket } = openWire(port.url);
    const [accepted] = await Promise.all([once(port.server, 'request'), socket.write(put(90 * KIB).subarray(0, -1))]);
    await eventually(() =>
      expect(accepted[0].socket.bytesRead > 90 * KIB && accepted[0].readableLength === 0).toBe(true),
    );
    expectOverload(await converse(port.url, put(20 * KIB)), 'bytes of documents in memory');
    expect(statusesIn(await converse(port.url, put(15 * KIB)))).toEqual([201]);
    socket.destroy();
    await expectServed(port, put(100 * KIB));
    await expectServed(port, put(100 * KIB));
  },
);

describe('a slow client', () => {
  test('gets 408 when its headers never end', async () => {
    const text = await converse((await open('scsp', { requestHeadSeconds: 0.2 })).url, 'GET / HTTP/1.1\r\nA: b');
    expect(statusesIn(text)).toEqual([408]);
  });

  test('is cut off when it falls silent in an upload, and nothing is stored', async () => {
    const port = await open('scsp', { idleSeconds: 0.3 });
    await converse(port.url, requestBytes('POST', '/b/silent', { headers: login, body: 'whole' }).subarray(0, -1));
    await port.stop();
    expect((await skep.scsp('GET', '/b/silent')).status).toBe(404);
  });

  test('holds up a stop for a limited time, and nothing is stored', async () => {
    const port = await open('scsp', { stopSeconds: 0.2 });
    const { socket } = openWire(port.url);
    socket.write(requestBytes('POST', '/b/trickle', { headers: login, body: 'whole' }).subarray(0, -1));
    await eventually(() => expect(port.begun).toBe(1));
    await port.stop();
    expect(port.ended).toMatchObject([{ status: 400 }]);
    expect((await skep.scsp('GET', '/b/trickle')).status).toBe(404);
  });

  test('is cut off when it stops reading', async () => {
    const port = await open('scsp', { idleSeconds: 1 });
    const { socket } = openWire(port.url);
    socket.pause().write(requestBytes('GET', '/b/large', { headers: login }));
    await eventually(() => expect(port.ended).toMatchObject([{ interrupted: true }]));
    socket.destroy();
  });
});

describe('pipelined requests', () => {
  const request = (method, path, body, headers) =>
    requestBytes(method, path, { headers: { ...login, ...headers }, body });

  test('take effect in the order in which they were sent', async () => {
    const all = [request('POST', '/b/p', 'one '), request('APPEND', '/b/p', 'two'), request('GET', '/b/p', '', CLOSE)];
    const text = await converse(skep.run.scsp, Buffer.concat(all));
    expect(statusesIn(text)).toEqual([201, 201, 200]);
    expect(text).toMatch(/one two$/);
  });

  test('get their own answers before malformed bytes behind them are refused', async () => {
    const all = [request('POST', '/b/q', 'one'), request('GET', '/b/q'), Buffer.from('\0\r\n\r\n')];
    expect(statusesIn(await converse(skep.run.scsp, Buffer.concat(all)))).toEqual([201, 200, 400]);
  });

  test.each(['scsp', 's3'])('are answered up to their limit on the %s port, however many follow', async (name) => {
    const port = await open(name, { pipelinedRequests: 2 });
    const text = await converse(port.url, Buffer.concat(Array(5000).fill(requestBytes('GET', '/none'))));
    expect(statusesIn(text)).toHaveLength(4);
    expectOverload(text, 'Over 2 requests are waiting');
  });

  test('are dropped with their connection, and do not hold up a stop', async () => {
    const port = await open('scsp');
    const { socket } = openWire(port.url);
    socket.write(
      Buffer.concat([request('GET', '/b/large'), request('GET', '/b/large'), request('DELETE', '/b/large')]),
    );
    await once(socket, 'data');
    socket.destroy();
    await port.stop();
    expect(port.ended).toMatchObject([{ method: 'GET', interrupted: true }]);
    expect((await skep.scsp('HEAD', '/b/large')).status).toBe(200);
  });
});
