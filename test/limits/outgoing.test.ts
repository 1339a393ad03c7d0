import { once } from 'node:events';
import { createServer } from 'node:http';
import { PassThrough } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { callServer } from '../../shared/http-client.ts';

const LARGE = Buffer.alloc(16 * 1024 * 1024);
const ROUTES = {
  '/silent': () => undefined,
  '/half': (_, response) => response.write('half'),
  '/large': (_, response) => response.end(LARGE),
  '/echo': async (request, response) => response.end(await buffer(request)),
  '/early': (request, response) => response.writeHead(507).end('full', () => request.resume()),
};
const server = createServer((request, response) => ROUTES[request.url](request, response));
const call = (path, more) =>
  callServer({ method: 'PUT', url: `http://127.0.0.1:${server.address().port}${path}`, headers: {}, ...more });

beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => server.close().closeAllConnections());

test('silence ends a call, before the head or in the body', async () => {
  await expect(call('/silent', { silenceMilliseconds: 400 })).rejects.toThrow('it took too long');
  await expect(call('/half', { silenceMilliseconds: 400 }).then(text)).rejects.toThrow('it took too long');
});

test('a caller that is slow to read or to write is not blamed on the server', async () => {
  const body = new PassThrough();
  const [download, upload] = [
    await call('/large', { silenceMilliseconds: 1000 }),
    call('/echo', { silenceMilliseconds: 1000, body }),
  ];
  await setTimeout(2000);
  body.end('late');
  expect(await text(await upload)).toBe('late');
  expect((await buffer(download)).length).toBe(LARGE.length);
});

test('an answer that comes early ends the upload', async () => {
  const body = new PassThrough();
  const closed = new Promise((resolve) => body.on('close', resolve));
  body.write('more is to come');
  const answer = await call('/early', { body });
  expect([answer.statusCode, await text(answer)]).toEqual([507, 'full']);
  await closed;
});
