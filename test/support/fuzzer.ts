import { CONTEXT } from './http.ts';
import { succeeded } from './ledger.ts';
import { mutate, mutateJson, mutateXml, pick } from './mutate.ts';
import { keyPair, rawClient } from './s3.ts';
import { seeded } from './seeded.ts';
import { converse, openWire, requestBytes, statusesIn } from './wire.ts';

const BATCH = 25;

const asWire = (text) => Buffer.from(text).toString('latin1');
const percent = (sign) => `%${sign.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`;
const encoded = (text) => asWire(text).replace(/[^\w.~-]/g, percent);
/** These keep a request inside HTTP's own grammar, so that it reaches Skep's parsers. */
const inTarget = (text) => asWire(text).replace(/[^!-~]/g, percent);
const inHeader = (text) =>
  asWire(text)
    .replace(/[^ -~\x80-\xff]/g, ' ')
    .trim();

function spoilBody(below, body) {
  if (typeof body !== 'string')
    return below(4) ? JSON.stringify(mutateJson(below, body)) : mutate(below, JSON.stringify(body));
  return body.startsWith('<') && below(2) ? mutateXml(below, body) : mutate(below, body);
}

/** Spoils one part of a sample: its path, an argument, a header or its body. */
function spoil(below, [line, given = {}, body = '']) {
  const [, method, path, query] = /^(\w+) ([^?]*)\??(.*)/.exec(line);
  const pairs = query ? query.split('&').map((pair) => [...pair.split('='), ''].slice(0, 2)) : [];
  const request = { method, path, headers: { ...given }, body: typeof body === 'string' ? body : JSON.stringify(body) };
  const ways = [
    () => (request.path = `/${inTarget(mutate(below, path.slice(1)))}`),
    ...pairs.map((pair) => () => {
      const side = below(8) ? 1 : 0;
      pair[side] = mutate(below, pair[side]);
    }),
    ...Object.keys(given).map((name) => () => (request.headers[name] = inHeader(mutate(below, given[name])))),
    ...Array(body.length < 10 ? 0 : 6).fill(() => (request.body = spoilBody(below, body))),
  ];
  pick(below, ways)();
  return {
    ...request,
    target: request.path + (query && `?${pairs.map((pair) => pair.map(encoded).join('=')).join('&')}`),
  };
}

/** Sends spoilt requests to a Skep, logged in as its administrator so that they get past the door. */
export async function openFuzzer(skep, seed) {
  const { below } = seeded(seed);
  const credentials = await keyPair(skep);
  const bearer = { Authorization: `Bearer ${succeeded(await skep.manage('POST', '/tokens')).json().token}` };
  succeeded(await skep.manage('PUT', '/tenants/acme'));
  for (const bucket of ['/fuzz', '/guarded']) {
    succeeded(await skep.scsp('POST', bucket, { headers: CONTEXT }));
    succeeded(await skep.scsp('POST', `${bucket}/object`, { body: 'hello', headers: { 'X-Tag-Meta': 'blue' } }));
  }
  const upload = (await skep.scsp('POST', '/fuzz/parts?uploads')).headers['castor-system-uploadid'];
  const words = { UPLOAD: upload, HEX: '0123456789abcdef'.repeat(2), KEY: credentials.accessKeyId };
  const filled = (sample) => JSON.parse(JSON.stringify(sample).replace(/UPLOAD|HEX|KEY/g, (word) => words[word]));
  const signed = rawClient(skep, credentials, undefined, requestBytes);

  function nextRequest(port, samples, more) {
    const { method, target, headers, body } = spoil(below, filled(pick(below, samples)));
    if (port !== 's3') return requestBytes(method, target, { headers: { ...bearer, ...headers, ...more }, body });
    if ('authorization' in headers) return requestBytes(method, target, { headers: { ...headers, ...more }, body });
    return signed(method, target, { headers, body, unsigned: more });
  }

  return {
    bearer,
    signed,
    /** Pipelines requests that are sound HTTP. Resolves to each one with its status, if it got one. */
    async sendBatch(port, url, samples) {
      const requests = Array.from({ length: BATCH }, (_, n) =>
        nextRequest(port, samples, n === BATCH - 1 ? { Connection: 'close' } : {}),
      );
      const statuses = statusesIn(await converse(url, Buffer.concat(requests)));
      return requests.map((request, n) => ({ request, status: statuses[n] }));
    },
    /** Spoils the bytes themselves, framing and all, and hangs up. */
    async sendGarbled(port, url, samples) {
      const framing = below(4) ? {} : { 'Transfer-Encoding': 'chunked' };
      const request = Buffer.from(mutate(below, nextRequest(port, samples, framing).toString('latin1')), 'latin1');
      const { socket, closed } = openWire(url);
      socket.end(request);
      return { request, status: statusesIn(await closed).at(-1) };
    },
  };
}
