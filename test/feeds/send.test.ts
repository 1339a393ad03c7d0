import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { HeadObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { writeSettings } from '../../shared/settings/table.ts';
import { CONTEXT } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { eventually, PASSWORD } from '../support/skep.ts';
import { feedTo, newBucket, ok, wireTo } from './sites.ts';

// No job runs unless a test drains, so whatever reaches the target was sent by the request under test.
let a, b, wire, bucket;
let made = 0;
const feeds = [];

beforeAll(async () => {
  [a, b] = await Promise.all([startInProcess({ name: 'baker' }), startInProcess({ name: 'dr' })]);
  wire = await wireTo(b.run.scsp);
  bucket = await newBucket(a, { 'Policy-Versioning': 'enabled' });
});

afterEach(async () => {
  wire.set('up');
  for (const feed of feeds.splice(0)) await feed.remove();
  await writeSettings(a.services, { 'scsp.defaultFeedSendTimeout': 30, 'scsp.keepAliveInterval': 15 });
});

afterAll(async () => {
  wire.close();
  await Promise.all([a.remove(), b.remove()]);
});

async function addFeed(options) {
  feeds.push(await feedTo(a, wire.url, options));
  return feeds.at(-1);
}

async function newObject() {
  const name = `o${++made}`;
  await ok(bucket.at(a)('POST', name, { body: `body of ${name}`, headers: { 'x-kind-meta': 'test' } }));
  return name;
}

const curl = async (...args) => (await promisify(execFile)('curl', ['-s', '--noproxy', '*', ...args])).stdout;
const send = (name, query, options) => bucket.at(a)('SEND', `${name}?admin&${query}`, options);
const isAtTarget = async (name) => (await bucket.at(b)('GET', name)).status === 200;
const statusesIn = (fields) =>
  Object.fromEntries(
    Object.entries(fields).flatMap(([name, value]) =>
      /^feed-\d+-status$/.test(name) ? [[name.split('-')[1], value]] : [],
    ),
  );

describe('SEND to feeds', () => {
  test('answers like HEAD, then gives the status as trailers and in the body; once done, in the headers', async () => {
    const [{ id }, name] = [await addFeed(), await newObject()];
    const before = await bucket.at(a)('HEAD', `${name}?verbose`);
    expect(before.headers).toMatchObject({ [`feed-${id}-status`]: '1', [`feed-${id}-statustime`]: '' });
    const first = await send(name, `feedid=${id}`);
    expect(first.status).toBe(200);
    expect(first.headers).toMatchObject({
      'transfer-encoding': 'chunked',
      etag: before.headers.etag,
      'x-kind-meta': 'test',
    });
    expect(first.headers.trailer).toBe(`Feed-${id}-Status, Feed-${id}-StatusTime`);
    expect(statusesIn(first.headers)).toEqual({});
    const time = first.trailers[`feed-${id}-statustime`];
    expect(new Date(time).toUTCString()).toBe(time);
    expect(first.text).toBe(`Feed-${id}-Status: 0\r\nFeed-${id}-StatusTime: ${time}\r\n`);
    expect(statusesIn(first.trailers)).toEqual({ [id]: '0' });
    expect((await bucket.at(b)('GET', name)).text).toBe(`body of ${name}`);

    const second = await send(name, `feedid=${id}`);
    expect([statusesIn(second.headers), second.trailers, second.text]).toEqual([{ [id]: '0' }, {}, '']);
    expect((await bucket.at(a)('HEAD', `${name}?verbose`)).headers[`feed-${id}-status`]).toBe('0');
    await ok(bucket.at(a)('COPY', name));
    expect((await bucket.at(a)('HEAD', `${name}?verbose`)).headers[`feed-${id}-status`]).toBe('1');
  });

  test('takes the union of every feedid and feedtype', async () => {
    const [one, two] = [(await addFeed()).id, (await addFeed()).id];
    const cases = {
      'feedid=all': [0, one, two],
      'feedtype=ALL': [0, one, two],
      [`feedid=${one}&feedid=0`]: [0, one],
      'feedtype=replication': [one, two],
      'feedtype=search': [0],
      'feedtype=indexing': [0],
      'feedtype=s3backup': [],
      'feedtype=replication&feedtype=search': [0, one, two],
      [`feedid=${two}&feedtype=search&feedid=${two}`]: [0, two],
    };
    for (const [query, ids] of Object.entries(cases)) {
      const { status, trailers } = await send(await newObject(), query);
      expect([query, status, statusesIn(trailers)]).toEqual([
        query,
        200,
        Object.fromEntries(ids.map((id) => [id, '0'])),
      ]);
    }
  });

  test.each([
    'feedid=999',
    'feedid=one',
    'feedid=-1',
    'feedid=',
    'feedid=0&feedid=999',
    'feedtype=tape',
    'feedtype=',
    'feedtype=constructor',
    'feedid=0&timeout=0',
    'feedid=0&timeout=-5',
    'feedid=0&timeout=soon',
  ])('refuses %s with 400, and sends nothing', async (query) => {
    const [{ id }, name] = [await addFeed(), await newObject()];
    const { status, text } = await send(name, `feedid=${id}&${query}`);
    expect([status, text]).toEqual([400, expect.stringContaining(query.split('&').at(-1).split('=')[0])]);
    expect(await isAtTarget(name)).toBe(false);
  });

  test('succeeds with no status and no transfer if the feed does not take the domain', async () => {
    const [{ id }, name] = [await addFeed({ domains: ['other.example'] }), await newObject()];
    const { status, headers, trailers } = await send(name, `feedid=${id}`);
    expect([status, statusesIn(headers), trailers, await isAtTarget(name)]).toEqual([200, {}, {}, false]);
  });

  test('needs admin and an administrator, and an object that exists', async () => {
    const name = await newObject();
    await ok(
      a.manage('PUT', `/tenants/${bucket.tenant}/etc/idsys.json`, {
        json: { local: { users: { ann: { password: 'her secret' } } } },
      }),
    );
    const anonymous = await send(name, 'feedid=0', { user: null });
    expect(anonymous.status).toBe(401);
    expect(anonymous.headers['www-authenticate']).toMatch(
      /^Digest realm="CAStor administrator".*Basic realm="CAStor administrator"$/,
    );
    expect((await send(name, 'feedid=0', { user: 'ann:her secret' })).status).toBe(401);
    expect((await bucket.at(a)('SEND', `${name}?feedid=0`, { user: 'ann:her secret' })).status).toBe(401);
    expect((await bucket.at(a)('SEND', `${name}?feedid=0`, { user: `admin@:${PASSWORD}` })).text).toContain(
      'needs the argument admin',
    );
    expect((await send('missing', 'feedid=0')).status).toBe(404);
    expect((await send(name, `feedid=0&version=${'0'.repeat(32)}`)).status).toBe(404);
  });

  test('sends an earlier version, and an unnamed object', async () => {
    const [{ id }, name] = [await addFeed(), await newObject()];
    const old = (await bucket.at(a)('HEAD', name)).headers.etag;
    await ok(bucket.at(a)('POST', name, { body: 'newer' }));
    const version = `version=${old.replaceAll('"', '')}`;
    expect((await send(name, `feedid=${id}&${version}`)).headers.etag).toBe(old);
    expect((await bucket.at(b)('GET', `${name}?${version}`)).text).toBe(`body of ${name}`);
    const uuid = (await ok(a.scsp('POST', '/?domain=', { body: 'unnamed' }))).headers['content-uuid'];
    expect(statusesIn((await a.scsp('SEND', `/${uuid}?admin&feedid=${id}`)).trailers)).toEqual({ [id]: '0' });
    expect((await b.scsp('GET', `/${uuid}`)).text).toBe('unnamed');
  });

  test.each(['timeout=0.3', 'timeout=true', 'timeout', ''])(
    'with "%s" gives 200 and status 1 when the time is up, after newlines',
    async (timeout) => {
      const [{ id }, name] = [await addFeed(), await newObject()];
      await writeSettings(a.services, {
        'scsp.defaultFeedSendTimeout': timeout.includes('0') ? 3600 : 0.3,
        'scsp.keepAliveInterval': 0.05,
      });
      wire.set('silent');
      const { status, text, trailers } = await send(name, `feedid=${id}&${timeout}`);
      expect(status).toBe(200);
      expect(text).toMatch(new RegExp(`^\n+Feed-${id}-Status: 1\r\nFeed-${id}-StatusTime: \r\n$`));
      expect(trailers).toEqual({ [`feed-${id}-status`]: '1', [`feed-${id}-statustime`]: '' });
    },
  );

  test('with timeout=false outlasts the default, and reports all feeds at the end', async () => {
    const [{ id }, name] = [await addFeed(), await newObject()];
    await writeSettings(a.services, { 'scsp.defaultFeedSendTimeout': 0.01, 'scsp.keepAliveInterval': 0.05 });
    wire.set('silent');
    const socket = connect(Number(new URL(a.run.scsp).port), '127.0.0.1');
    const login = Buffer.from(`admin:${PASSWORD}`).toString('base64');
    socket.write(
      `SEND /b/${name}?admin&feedid=all&timeout=false HTTP/1.1\r\nHost: ${bucket.domain}\r\nAuthorization: Basic ${login}\r\nConnection: close\r\n\r\n`,
    );
    let seen = '';
    socket.on('data', (chunk) => (seen += chunk));
    while (seen.split('1\r\n\n\r\n').length < 8) await once(socket, 'data');
    expect(seen).not.toContain('-Status: ');
    const closed = once(socket, 'close');
    while (!socket.closed) await Promise.race([closed, a.clock.sleep(100).then(() => wire.set('down'))]);
    expect(seen).toMatch(new RegExp(`\r\n0\r\nFeed-0-Status: 0\r\n.*\r\nFeed-${id}-Status: 3\r\n.* GMT\r\n\r\n$`));
  });

  test('answers at once for a paused or a blocked feed, even with no timeout', async () => {
    const [paused, blocked, name] = [await addFeed({ paused: true }), await addFeed(), await newObject()];
    wire.set('down');
    await a.drain();
    wire.set('silent');
    const { trailers } = await send(name, 'feedtype=replication&timeout=false');
    expect(statusesIn(trailers)).toEqual({ [paused.id]: '1', [blocked.id]: '3' });
    expect(statusesIn((await bucket.at(a)('HEAD', `${name}?verbose`)).headers)).toEqual({
      0: '0',
      ...statusesIn(trailers),
    });
  });

  test('gives status 2 for an object that the target refuses, which S3 shows as FAILED', async () => {
    const own = await newBucket(a);
    const { id } = await addFeed();
    const statusAt = async (site, Key) => {
      const secretAccessKey = 'a secret for S3';
      const made = await ok(
        site.manage('POST', `${own.path}/tokens`, { headers: { 'X-User-Secret-Key-Meta': secretAccessKey } }),
      );
      const credentials = { accessKeyId: made.json().token, secretAccessKey };
      const client = new S3Client({ endpoint: site.run.s3, region: 'us-east-1', forcePathStyle: true, credentials });
      return (await client.send(new HeadObjectCommand({ Bucket: 'b', Key }))).ReplicationStatus;
    };
    for (const name of ['sent', 'refused']) await ok(own.at(a)('POST', name, { body: 'x' }));
    await own.at(a)('SEND', `sent?admin&feedid=${id}`);
    expect([await statusAt(a, 'sent'), await statusAt(a, 'refused'), await statusAt(b, 'sent')]).toEqual([
      'COMPLETED',
      'PENDING',
      'REPLICA',
    ]);
    await ok(own.at(b)('DELETE', '?recursive'));
    expect(statusesIn((await own.at(a)('SEND', `refused?admin&feedid=${id}`)).trailers)).toEqual({ [id]: '2' });
    expect(await statusAt(a, 'refused')).toBe('FAILED');
  });
});

describe('legacy SEND', () => {
  const to = (cluster, more = {}) => ({
    headers: { 'Castor-System-Cluster': cluster, 'Castor-System-Target': new URL(wire.url).host, ...more },
  });

  test("with curl's --anyauth gives 201 and then 409", async () => {
    const uuid = (await ok(a.scsp('POST', '/?alias', { body: '<a/>', headers: { 'Content-Type': 'text/xml' } })))
      .headers['content-uuid'];
    const run = () =>
      curl(
        '-i',
        '-X',
        'SEND',
        '--location-trusted',
        '-H',
        'Castor-System-Cluster: dr',
        '-H',
        `Castor-System-Target: ${new URL(b.run.scsp).host}`,
        '--anyauth',
        '-u',
        `admin:${PASSWORD}`,
        `${a.run.scsp}/${uuid}?alias&admin`,
      );
    const first = await run();
    expect(first).toMatch(
      /^HTTP\/1.1 401.*WWW-Authenticate: Digest realm="CAStor administrator".*HTTP\/1.1 200 OK.*Remote cluster returned: 201\n$/s,
    );
    for (const line of [`Castor-System-Alias: ${uuid}`, 'Castor-System-Cluster: baker', 'Transfer-Encoding: chunked'])
      expect(first).toContain(line);
    expect(await run()).toMatch(/Remote cluster returned: 409\n$/);
    expect((await b.scsp('GET', `/${uuid}?alias`)).text).toBe('<a/>');
  });

  test('logs in with Castor-System-Auth if it is given', async () => {
    const name = await newObject();
    expect((await send(name, '', to('dr', { 'Castor-System-Auth': 'other:wrong' }))).text).toMatch(
      /password.*\nRemote cluster returned: 401\n$/,
    );
    expect((await send(name, '', to('dr', { 'Castor-System-Auth': `admin:${PASSWORD}` }))).text).toBe(
      'Remote cluster returned: 201\n',
    );
    expect(await isAtTarget(name)).toBe(true);
  });

  test('transfers nothing to a cluster of another name, or one that is down, and says so', async () => {
    const name = await newObject();
    expect((await send(name, '', to('elsewhere'))).text).toMatch(/^Nothing was sent: .* is "dr", .* names "elsewhere"/);
    wire.set('down');
    expect(await send(name, '', to('dr'))).toMatchObject({
      status: 200,
      text: expect.stringMatching(/^Nothing was sent.*cannot be reached/),
    });
    expect(await isAtTarget(name)).toBe(false);
  });

  test.each([
    ['Castor-System-Cluster', ''],
    ['Castor-System-Target', ''],
    ['Castor-System-Target', '127.0.0.1:1/path'],
    ['Castor-System-Target', '127.0.0.1:port'],
    ['Castor-System-Auth', 'no colon'],
  ])('refuses %s: "%s" with 400', async (header, value) => {
    expect(await send(await newObject(), '', to('dr', { [header]: value }))).toMatchObject({
      status: 400,
      text: expect.stringContaining(header),
    });
  });
});

describe('remote synchronous write', () => {
  test('makes writes and deletes wait for the feeds, and a bucket may differ from its domain', async () => {
    const own = await newBucket(a);
    await addFeed();
    await ok(a.scsp('POST', `/lax?domain=${own.domain}`, { headers: CONTEXT }));
    await ok(a.manage('PUT', `${own.path}/rsw?state=enabled`));
    await ok(a.manage('PUT', `${own.path}/buckets/lax/rsw?state=disabled`));
    expect((await a.manage('GET', `${own.path}/buckets/b/rsw`)).json()).toEqual({ state: 'enabled', setBy: 'domain' });
    await ok(own.at(a)('POST', 'o', { body: 'x' }));
    expect((await own.at(b)('GET', 'o')).text).toBe('x');
    await ok(own.at(a)('DELETE', 'o'));
    expect((await own.at(b)('GET', 'o')).status).toBe(404);
    await ok(a.scsp('POST', `/lax/o?domain=${own.domain}`, { body: 'x' }));
    expect((await b.scsp('GET', `/lax/o?domain=${own.domain}`)).status).toBe(404);
    expect((await a.manage('PUT', `${own.path}/rsw?state=on`)).status).toBe(400);
  });

  test('gives up waiting after the SEND timeout, and the write stands', async () => {
    const own = await newBucket(a);
    const { id } = await addFeed();
    await ok(a.manage('PUT', `${own.path}/buckets/b/rsw?state=enabled`));
    await writeSettings(a.services, { 'scsp.defaultFeedSendTimeout': 0.1 });
    wire.set('silent');
    expect((await own.at(a)('POST', 'o', { body: 'x' })).status).toBe(201);
    expect((await own.at(a)('GET', 'o')).text).toBe('x');
    const tags = new RegExp(`rswfeeds:${id}-1,rswtime:\\d+`);
    await eventually(() => expect(readFileSync(join(a.folder, 'audit.log'), 'utf8')).toMatch(tags));
  });
});
