import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { acceptExtraMethods, restoreMethod } from '../../storage/http/extra-methods.ts';

let server;
/** Says when the server has read what was last sent, so that the kernel cannot join two pieces. */
let onBytes;

beforeAll(async () => {
  server = createServer({ requireHostHeader: false }, async (request, response) => {
    if (!restoreMethod(request)) return request.socket.destroy();
    const body = await request.toArray().catch(() => []);
    const seen = { method: request.method, target: request.url, body: Buffer.concat(body).toString('latin1') };
    response.end(`<${Buffer.from(JSON.stringify(seen)).toString('hex')}>`);
  });
  server.on('connection', (socket) => {
    acceptExtraMethods(socket);
    socket.on('data', (chunk) => onBytes(chunk.length)).on('close', () => onBytes(Number.POSITIVE_INFINITY));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
});
afterAll(() => server.close());

const LAST = 'GET /last HTTP/1.1\r\nConnection: close\r\n\r\n';

/** Sends the text in pieces that end at `cuts`, and returns the requests that the server saw before the last. */
async function exchange(text, cuts) {
  const bytes = Buffer.from(text + LAST, 'latin1');
  const accepted = once(server, 'connection');
  const socket = connect(server.address().port, '127.0.0.1').setNoDelay(true);
  const received = socket.toArray().catch(() => []);
  const [far] = await accepted;
  const closed = new Promise((resolve) => far.once('close', resolve));
  let [sent, read] = [0, 0];
  for (const end of [...new Set([...cuts.map((cut) => 1 + (cut % bytes.length)), bytes.length])].sort(
    (a, b) => a - b,
  )) {
    if (read > sent || far.destroyed) break;
    const arrived = new Promise((resolve) => {
      onBytes = (count) => {
        read += count;
        if (read >= end) resolve();
      };
    });
    socket.write(bytes.subarray(sent, end));
    sent = end;
    await arrived;
  }
  await closed;
  const answers = [
    ...Buffer.concat(await received)
      .toString()
      .matchAll(/<([0-9a-f]+)>/g),
  ];
  return answers
    .map(([, hex]) => JSON.parse(Buffer.from(hex, 'hex').toString()))
    .filter(({ target }) => target !== '/last');
}

const TRAPS = [
  'SEND / HTTP/1.1\r\n\r\n',
  'APPEND /x HTTP/1.1\r\nContent-Length: 3\r\n\r\n',
  '\r\n',
  '\r\n\r\n',
  '0\r\n\r\n',
  '\n',
];
const piece = fc.oneof(
  fc.constantFrom(...TRAPS),
  fc.uint8Array({ minLength: 1, maxLength: 40 }).map((bytes) => Buffer.from(bytes).toString('latin1')),
);
const requests = fc.record({
  method: fc.constantFrom('SEND', 'APPEND', 'COPY', 'LINK', 'POST', 'PUT', 'GET', 'SEARCH', 'HOLD', 'S', 'POSTAL'),
  target: fc.constantFrom('/', '/SEND', '/b/o?APPEND%20x', '/content-length:9'),
  lead: fc.constantFrom('', '', '\r\n'),
  decoy: fc.constantFrom(
    '',
    'X-Content-Length: 7\r\n',
    'X-A: Transfer-Encoding: chunked\r\n',
    'Upgrade: h2c\r\nConnection: Upgrade\r\n',
  ),
  framing: fc.constantFrom(
    'Content-Length: ',
    'content-LENGTH:\t 00',
    'Transfer-Encoding: chunked',
    'transfer-encoding:gzip, CHUNKED',
  ),
  extension: fc.constantFrom('', ';name=SEND', ';a="5;b"'),
  trailer: fc.constantFrom('', 'X-Sum: SEND / HTTP/1.1\r\n'),
  pieces: fc.array(piece, { maxLength: 4 }),
});

function wireOf({ method, target, lead, decoy, framing, extension, trailer, pieces }) {
  const head = `${lead}${method} ${target} HTTP/1.1\r\n${decoy}`;
  const body = pieces.join('');
  if (!/chunked/i.test(framing)) return body ? `${head}${framing}${body.length}\r\n\r\n${body}` : `${head}\r\n`;
  const chunks = pieces.map((text) => `${text.length.toString(16).toUpperCase()}${extension}\r\n${text}\r\n`);
  return `${head}${framing}\r\n\r\n${chunks.join('')}0\r\n${trailer}\r\n`;
}

const expected = (sent) => sent.map(({ method, target, pieces }) => ({ method, target, body: pieces.join('') }));

test('pipelined requests keep their methods and bodies, however their bytes are split', async () => {
  const property = fc.asyncProperty(
    fc.array(requests, { minLength: 1, maxLength: 6 }),
    fc.array(fc.nat(5000), { maxLength: 30, size: 'max' }),
    async (sent, cuts) => {
      expect(await exchange(sent.map(wireOf).join(''), cuts)).toEqual(expected(sent));
    },
  );
  await fc.assert(property, { seed: 20_311, numRuns: 300 });
});

test('and when they arrive a byte at a time', async () => {
  const sent = fc.sample(requests, { seed: 7, numRuns: 12 });
  const text = sent.map(wireOf).join('');
  expect(
    await exchange(
      text,
      [...text].map((_, index) => index),
    ),
  ).toEqual(expected(sent));
});

test.each([
  'Content-Length: 4\r\nTransfer-Encoding: chunked',
  'Content-Length: 2\r\nContent-Length: 19',
  'Content-Length: -19',
  'Content-Length: 0x13',
  'Content-Length: many',
  'Content-Length : 19',
  'Content-Length:\r\n 19',
  'Transfer-Encoding: chunked, gzip',
  'Transfer-Encoding:\r\n chunked',
])('a request framed by %j is refused, or its body is left alone', async (framing) => {
  const body = /chunked/.test(framing) ? `13\r\n${TRAPS[0]}\r\n0\r\n\r\n` : TRAPS[0];
  for (const cuts of [[], [3, 30, 50]]) {
    const seen = await exchange(`APPEND /a HTTP/1.1\r\n${framing}\r\n\r\n${body}`, cuts);
    expect([[], [{ method: 'APPEND', target: '/a', body: TRAPS[0] }]]).toContainEqual(seen);
  }
});
