import { copyFileSync, existsSync, readFileSync, rmSync, statSync, truncateSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import { readBlob } from '../../storage/blobs/read-blob.ts';
import { dueNow } from '../support/in-process.ts';
import { bytesOf, flipByte, KIB, MIB, startCluster, TWO_COPIES } from './support.ts';

const BLOCK = 256 * KIB;
const content = bytesOf(3 * MIB + 17);
let cluster;

const filesOf = async (name, set = 0) => (await cluster.sets(name))[set].pieces.map(({ file }) => file);
const health = async () => (await cluster.admin('GET', '/api/storage/health')).json();

beforeAll(async () => {
  cluster = await startCluster({ set: { ...TWO_COPIES, 'health.scrubMegabytesPerSecond': 1000 } });
});
afterEach(async () => {
  for (const { name } of (await cluster.scsp('GET', '/b?format=json')).json())
    await cluster.scsp('DELETE', `/b/${name}`);
  await cluster.expectSound();
  expect(await cluster.storedPieces()).toEqual([]);
});
afterAll(() => cluster?.remove());

const HARMS = {
  'a flipped byte of content': (file) => flipByte(file, 2 * BLOCK),
  'a flipped format byte': (file) => flipByte(file, 4),
  'a flipped byte of the header': (file) => flipByte(file, 30),
  'a flipped checksum': (file) => flipByte(file, -1),
  'a lost end': (file) => truncateSync(file, statSync(file).size - 10),
  'no bytes': (file) => truncateSync(file, 0),
  'no file': (file) => rmSync(file),
  "another piece's bytes": (file, other) => copyFileSync(other, file),
};

describe.each([
  ['a copy', ''],
  ['a segment', 'encoding=3:2'],
])('%s that is damaged', (_, query) => {
  it.each(Object.keys(HARMS))('by %s is read around, found by the check and repaired by the scrub', async (harm) => {
    await cluster.put('x', content, query);
    const files = await filesOf('x');
    // No read looks at the last of the parity, so only the scrub can find that.
    HARMS[harm](files.at(-1), files[0]);
    expect((await cluster.check()).disagreements).toEqual([expect.stringMatching(/"\/skep\/b\/x" needs repair/)]);
    await cluster.pass('scrub');
    await cluster.expectSound();

    const [first, second] = await filesOf('x');
    HARMS[harm](first, second);
    await cluster.expectContent('x', content);
    // The reads have asked for the repair.
    await cluster.expectSound();
  });

  it('in every piece, but in different blocks, still reads and is repaired', async () => {
    await cluster.put('x', content, query);
    for (const [nth, file] of (await filesOf('x')).entries()) flipByte(file, (nth % 4) * BLOCK + 1000);
    await cluster.expectContent('x', content);
    await cluster.expectSound();
  });

  it('in the same block of every piece fails the read by name, and nothing is thrown away', async () => {
    await cluster.put('x', content, query);
    const files = await filesOf('x');
    for (const file of files) flipByte(file, 1000);
    const answer = await cluster.scsp('GET', '/b/x');
    expect([answer.status, answer.text]).toEqual([500, expect.stringContaining('The object "x" is damaged')]);
    await cluster.pass('scrub');
    expect(await health()).toMatchObject({ status: 'degraded', shortBlobs: 1 });
    const rest = await cluster.scsp('GET', '/b/x', { headers: { Range: `bytes=${MIB}-` } });
    expect(rest.body.equals(content.subarray(MIB))).toBe(true);

    for (const file of files) flipByte(file, 1000);
    await cluster.pass('scrub');
    await cluster.expectSound();
  });

  it('beyond repair after the first bytes cuts the connection', async () => {
    await cluster.put('x', content, query);
    for (const file of await filesOf('x')) flipByte(file, 3 * BLOCK);
    await expect(cluster.scsp('GET', '/b/x')).rejects.toThrow(/aborted|hang up|ECONNRESET/);
  });
});

describe('a small object', () => {
  it('is read from its other copy, and repaired, when bytes in the shared store flip', async () => {
    const body = bytesOf(3000);
    await cluster.put('x', body);
    const store = join(dirname(dirname(dirname((await filesOf('x'))[0]))), 'small.mdb');
    flipByte(store, readFileSync(store).indexOf(body) + 100);
    expect((await cluster.check()).disagreements).toHaveLength(1);
    await cluster.expectContent('x', body);
    await cluster.expectSound();
  });
});

describe('a read that has looked its object up', () => {
  const DELETED = { kind: 'conflict', message: 'The content of "x" was deleted during this read.' };
  const lookUp = async () =>
    readBlob(cluster.nodes[0].running.node, (await cluster.version('x')).blob, 0, undefined, 'x');

  it.each(['', 'encoding=3:2'])('follows repairs that have replaced all its pieces (%s)', async (query) => {
    await cluster.put('x', content, query);
    const [reader, files] = [await lookUp(), await filesOf('x')];
    for (const file of files) {
      flipByte(file, 1000);
      await cluster.scsp('HEAD', '/b/x?examine');
      await cluster.drain();
    }
    expect(files.filter(existsSync)).toEqual([]);
    expect((await buffer(reader)).equals(content)).toBe(true);
    expect(await dueNow(cluster.services)).toEqual([]);
  });

  it('fails as deleted, and asks for no repair, at each step of reclamation', async () => {
    await cluster.put('x', content);
    const [early, late, files, [{ id }]] = [
      await lookUp(),
      await lookUp(),
      await filesOf('x'),
      await cluster.sets('x'),
    ];
    await cluster.set({ 'health.blobGraceSeconds': 60 });
    await cluster.scsp('DELETE', '/b/x');
    await cluster.drain();
    await cluster.set({ 'health.blobGraceSeconds': 0 });
    await cluster.drain();
    const row = () => cluster.services.table.get(blobKey(id));
    expect((await row()).value.dead).toBe(true);

    for (const file of files) rmSync(file);
    await expect(buffer(early)).rejects.toMatchObject(DELETED);
    expect(await dueNow(cluster.services)).toEqual([]);

    await cluster.advance(60_000);
    await cluster.drain();
    expect(await row()).toBeUndefined();
    await expect(buffer(late)).rejects.toMatchObject(DELETED);
  });

  it('gives only its own bytes before it fails, when it is overwritten between its sets', async () => {
    await cluster.put('x', content, `encoding=2:1&segmentsize=${MIB}`);
    const chunks = [];
    async function read() {
      for await (const chunk of await lookUp()) {
        if (chunks.push(Buffer.from(chunk)) > 1) continue;
        await cluster.put('x', bytesOf(content.length, 'other'));
        await cluster.drain();
      }
    }
    await expect(read()).rejects.toMatchObject(DELETED);
    const got = Buffer.concat(chunks);
    expect(got.equals(content.subarray(0, got.length))).toBe(true);
  });
});

describe('the arguments of a read', () => {
  it('countreps counts the copies that are there, and examine repairs now', async () => {
    await cluster.put('x', content, '', { Lifepoint: '[] reps=3' });
    const volumes = (await cluster.sets('x'))[0].pieces.map(({ volume }) => volume);
    const counted = async (query = 'countreps') => (await cluster.scsp('HEAD', `/b/x?${query}`)).headers;
    expect(await counted()).toMatchObject({ 'replica-count': '3', volume: volumes.join(', ') });
    rmSync((await filesOf('x'))[0]);
    expect(await counted()).toMatchObject({ 'replica-count': '2', volume: volumes.slice(1).join(', ') });
    expect((await counted('examine&countreps'))['replica-count']).toBe('3');
  });

  it('checkintegrity lists each segment, and answers 412 when too few are left', async () => {
    await cluster.put('x', content, `encoding=2:1&segmentsize=${MIB}`);
    const listed = async () => cluster.scsp('GET', '/b/x?checkintegrity');
    const lines = (await listed()).text.trimEnd().split('\n');
    expect(lines.map((line) => line.split(' ', 3).join(' '))).toEqual(
      [1, 2].flatMap((set) => [
        `set:${set} segment:1 data`,
        `set:${set} segment:2 data`,
        `set:${set} segment:3 parity`,
      ]),
    );
    const files = await filesOf('x', 1);
    rmSync(files[0]);
    expect((await listed()).text.match(/^set:2 segment:1 .* missing$/gm)).toHaveLength(1);
    rmSync(files[2]);
    const refused = await listed();
    expect([refused.status, refused.text.match(/set:2 segment:[13] .* missing/g)?.length]).toEqual([412, 2]);
  });

  it('ignoreerrors steps over a broken set', async () => {
    const body = bytesOf(5 * MIB);
    await cluster.put('x', body, `encoding=2:1&segmentsize=${MIB}`);
    for (const file of await filesOf('x', 1)) rmSync(file);
    const answer = await cluster.scsp('GET', '/b/x?ignoreerrors');
    expect(answer.headers['transfer-encoding']).toBe('chunked');
    expect(answer.body.equals(Buffer.concat([body.subarray(0, 2 * MIB), body.subarray(4 * MIB)]))).toBe(true);
  });
});
