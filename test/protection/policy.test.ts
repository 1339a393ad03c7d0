import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { recount } from '../../shared/metering/recount.ts';
import { CONTEXT } from '../support/http.ts';
import { bytesOf, KIB, MIB, startCluster } from './support.ts';

const DEFAULTS = {
  'policy.replicas': 'min:2 max:4 default:2',
  'policy.eCEncoding': 'unspecified',
  'policy.ecMinStreamSize': '1MB',
  'ec.minParity': -1,
  'ec.segmentSize': -1,
  'ec.conversionPercentage': 0,
  'ec.convertToPolicy': false,
};
const large = bytesOf(1_000_000);
let cluster;

const setHeaders = async (path, headers) => {
  const answer = await cluster.scsp('COPY', path, { headers: { ...CONTEXT, ...headers } });
  expect(answer.status, answer.text).toBe(201);
};
const [onDomain, onBucket] = ['/?domain=skep', '/b'].map((path) => (headers) => setHeaders(path, headers));

async function formOf(body, query, headers) {
  await cluster.put('x', body, query, headers);
  await cluster.expectContent('x', Buffer.from(body));
  return cluster.form('x');
}

beforeAll(async () => {
  cluster = await startCluster({ nodes: 4 });
});
beforeEach(async () => {
  for (const { name } of (await cluster.scsp('GET', '/b?format=json')).json())
    await cluster.scsp('DELETE', `/b/${name}`);
  await cluster.set(DEFAULTS);
  await onDomain({});
  await onBucket({});
  await cluster.drain();
});
afterAll(() => cluster?.remove());

describe('the policy of a write', () => {
  it('is that of the highest anchored level, or else of the nearest', async () => {
    await onDomain({ 'Policy-Replicas': 'min:2 max:4 default:3' });
    expect(await formOf('a')).toBe('3 copies');
    await onBucket({ 'policy-replicas': 'DEFAULT:4', 'Policy-ECEncoding': '2:1' });
    expect([await formOf('a'), await formOf(large)]).toEqual(['4 copies', '2:1']);
    await onDomain({ 'Policy-Replicas': 'min:1, max:4, default:1 Anchored', 'Policy-ECEncoding': '3:2 anchored' });
    expect([await formOf('a'), await formOf(large)]).toEqual(['1 copies', '3:2']);
    await cluster.set({
      'policy.replicas': 'min:2 max:16 default:2 anchored',
      'policy.eCEncoding': 'unspecified anchored',
    });
    expect([await formOf('a'), await formOf(large)]).toEqual(['2 copies', '2 copies']);
    expect((await cluster.scsp('HEAD', '/b/x?verbose')).headers).toMatchObject({
      'policy-replicas-evaluated': 'min:2 max:16 default:2',
      'policy-ecencoding-evaluated': 'unspecified',
      'policy-ecminstreamsize-evaluated': '1MB',
    });
  });

  it('encodes from the least size up, and chunked writes and parts at any size', async () => {
    await cluster.set({ 'policy.eCEncoding': '3:2' });
    expect([await formOf(large.subarray(1)), await formOf(large)]).toEqual(['2 copies', '3:2']);
    expect((await cluster.scsp('HEAD', '/b/x')).headers.manifest).toBe('ec');
    expect(await formOf('a', '', { 'Transfer-Encoding': 'chunked' })).toBe('3:2');
    await onBucket({ 'Policy-ECMinStreamSize': '2Mb' });
    expect(await formOf(large)).toBe('2 copies');

    const upload = (await cluster.scsp('POST', '/b/parts?uploads&encoding=2:1')).headers['castor-system-uploadid'];
    const parts = [];
    for (const partNumber of [1, 2]) {
      const part = await cluster.put('parts', `part ${partNumber} `, `uploadid=${upload}&partnumber=${partNumber}`);
      parts.push({ partNumber, uuid: part.headers['content-uuid'] });
    }
    expect((await cluster.scsp('POST', `/b/parts?uploadid=${upload}`, { json: { parts } })).headers.manifest).toBe(
      'ec',
    );
    expect(await cluster.form('parts')).toBe('2:1');
    await cluster.expectContent('parts', Buffer.from('part 1 part 2 '));
  });

  it("puts the object's own wish first, within the bounds", async () => {
    await cluster.set({ 'policy.eCEncoding': '3:2' });
    const lifepoint = (reps) => ({ Lifepoint: `[] reps=${reps}` });
    expect(await formOf(large, 'encoding=2:1')).toBe('2:1');
    expect(await formOf(large, '', lifepoint('4:2'))).toBe('4:2');
    expect(await formOf(large, '', lifepoint(3))).toBe('3 copies');
    expect([await formOf('a', '', lifepoint(1)), await formOf('a', '', lifepoint(9))]).toEqual([
      '2 copies',
      '4 copies',
    ]);
    expect([await formOf('a', 'erasurecoded'), await formOf(large, 'erasurecoded=no')]).toEqual(['3:2', '2 copies']);
    expect([await formOf('a', 'encoding=4:2'), await formOf('a', 'replicate=4')]).toEqual(['3 copies', '4 copies']);
    await cluster.set({ 'ec.minParity': 2 });
    expect(await formOf(large, 'encoding=2:1')).toBe('2:2');
    await cluster.set({ 'ec.minParity': -1, 'policy.replicas': 'min:3 max:4 default:3' });
    expect(await formOf(large, 'encoding=2:1')).toBe('2:2');
    await onBucket({ 'Policy-ECEncoding': 'disabled' });
    expect(await formOf(large, 'encoding=2:2&erasurecoded')).toBe('3 copies');
  });

  it('cuts an object into sets of the segment size, at any width', async () => {
    const sizesOf = async () => (await cluster.sets('x')).map(({ size }) => size);
    const body = bytesOf(4 * MIB + 1);
    await formOf(body, `encoding=2:1&segmentsize=${MIB}&segmentwidth=100000`);
    expect(await sizesOf()).toEqual([2 * MIB, 2 * MIB, 1]);
    const range = await cluster.scsp('GET', '/b/x', { headers: { Range: `bytes=${2 * MIB - 3}-${2 * MIB + 2}` } });
    expect(range.body).toEqual(body.subarray(2 * MIB - 3, 2 * MIB + 3));
    await cluster.set({ 'ec.segmentSize': 2 * MIB });
    await formOf(body.subarray(1), 'encoding=2:1');
    expect(await sizesOf()).toEqual([4 * MIB]);
    await formOf(body, 'encoding=2:1', { 'Transfer-Encoding': 'chunked' });
    expect(await sizesOf()).toEqual([4 * MIB, 1]);
    await cluster.expectSound();
    await cluster.scsp('DELETE', '/b/x');
    await cluster.drain();
    expect(await cluster.storedPieces()).toEqual([]);
  });

  it('stores empty and tiny objects under an encoding', async () => {
    for (const size of [0, 1, 2, 3, 4]) {
      await cluster.put('x', bytesOf(size), 'encoding=3:2&erasurecoded');
      await cluster.expectContent('x', bytesOf(size));
    }
  });

  it.each([
    ['encoding=5', /encoding.*like 5:2/],
    ['encoding=0:2', /like 5:2/],
    ['encoding=32:8', /at most 36/],
    ['erasurecoded', /needs an encoding/],
    ['segmentsize=10', /segmentsize/],
    ['segmentwidth=1e9', /segmentwidth/],
    ['replicate=soon', /replicate/],
  ])('refuses %s by name', async (query, reason) => {
    const answer = await cluster.scsp('POST', `/b/x?${query}`, { body: 'a' });
    expect([answer.status, answer.text]).toEqual([400, expect.stringMatching(reason)]);
  });

  it.each([
    ['Policy-Replicas', 'policy.replicas', 'min:3 default:2'],
    ['Policy-Replicas', 'policy.replicas', 'two'],
    ['Policy-Replicas', 'policy.replicas', 'min:0'],
    ['Policy-ECEncoding', 'policy.eCEncoding', '5:0'],
    ['Policy-ECEncoding', 'policy.eCEncoding', 'anchored'],
    ['Policy-ECMinStreamSize', 'policy.ecMinStreamSize', '100KB'],
  ])('refuses a bad %s, and %s, of %s', async (header, setting, value) => {
    const answer = await cluster.scsp('POST', '/other', { headers: { ...CONTEXT, [header]: value } });
    expect([answer.status, answer.text]).toEqual([400, expect.stringContaining(header)]);
    await expect(cluster.set({ [setting]: value })).rejects.toThrow(setting);
  });

  it('refuses to change the settings that have nothing to do here', async () => {
    await expect(cluster.set({ 'ec.maxManifests': 8 })).rejects.toThrow(/read-only/);
    await expect(cluster.set({ 'ec.segmentConsolidationFrequency': 100 })).rejects.toThrow(/read-only/);
  });
});

describe('after a change of policy', () => {
  const stored = async () => (await recount(cluster.services)).total.stored;

  it('gives existing objects more copies, and fewer, and the meters follow', async () => {
    const { etag } = (await cluster.put('x', large)).headers;
    await onBucket({ 'Policy-Replicas': 'default:4' });
    await cluster.drain();
    expect([await cluster.form('x'), await stored()]).toEqual(['4 copies', 4e6]);
    await onBucket({});
    await cluster.set({ 'policy.replicas': 'min:1 max:4 default:1' });
    await cluster.drain();
    expect([await cluster.form('x'), await stored()]).toEqual(['1 copies', 1e6]);
    expect((await cluster.scsp('HEAD', '/b/x')).headers.etag).toBe(etag);
    await cluster.expectContent('x', large);
    await cluster.expectSound();
  });

  it('converts only as the two settings allow', async () => {
    const settle = async (settings) => {
      await cluster.set(settings);
      await cluster.drain();
      await cluster.expectContent('whole', large);
      await cluster.expectSound();
      return [await cluster.form('whole'), await cluster.form('tiny'), await cluster.form('chosen')];
    };
    await cluster.put('whole', large);
    await cluster.put('chosen', large, 'encoding=2:2');
    await cluster.set({ 'policy.eCEncoding': '2:1' });
    await cluster.put('tiny', 'a', '', { 'Transfer-Encoding': 'chunked' });
    expect(await settle({ 'ec.convertToPolicy': true })).toEqual(['2 copies', '2:1', '2:2']);
    expect(await settle({ 'ec.convertToPolicy': false, 'ec.conversionPercentage': 100 })).toEqual([
      '2:1',
      '2:1',
      '2:2',
    ]);
    expect(await settle({ 'policy.eCEncoding': '4:2' })).toEqual(['2:1', '2:1', '2:2']);
    expect(await settle({ 'ec.convertToPolicy': true })).toEqual(['4:2', '2 copies', '2:2']);
    expect(await settle({ 'policy.eCEncoding': '7:1' })).toEqual(['4:2', '2 copies', '2:2']);
    expect(await settle({ 'policy.eCEncoding': 'disabled' })).toEqual(['2 copies', '2 copies', '3 copies']);
  });

  it('converts a share in each pass', async () => {
    const names = Array.from({ length: 40 }, (_, nth) => `o${nth}`);
    await cluster.set({ 'policy.eCEncoding': '2:1' });
    await Promise.all(names.map((name) => cluster.put(name, name, '', { 'Transfer-Encoding': 'chunked' })));
    await cluster.drain();
    const converted = async () =>
      (await Promise.all(names.map((name) => cluster.form(name)))).filter((form) => form !== '2:1').length;
    await cluster.set({ 'ec.convertToPolicy': true, 'ec.conversionPercentage': 50 });
    await cluster.drain();
    const first = await converted();
    expect(first).toBeGreaterThan(3);
    expect(first).toBeLessThan(37);
    for (let pass = 0; pass < 30 && (await converted()) < 40; pass++) await cluster.pass('policy');
    expect(await converted()).toBe(40);
  });

  it('reaches old versions, appended content and unnamed objects', async () => {
    await cluster.scsp('POST', '/kept', { headers: { ...CONTEXT, 'Policy-Versioning': 'enabled' } });
    for (const method of ['POST', 'APPEND', 'COPY', 'POST', 'DELETE']) {
      const answer = await cluster.scsp(method, '/kept/v', {
        body: ['POST', 'APPEND'].includes(method) ? bytesOf(KIB) : undefined,
      });
      expect(answer.status).toBeLessThan(300);
    }
    const unnamed = (await cluster.scsp('POST', '/?domain=', { body: 'unnamed' })).headers['content-uuid'];
    await cluster.drain();
    expect((await cluster.storedPieces()).length).toBe(4 * 2);
    await cluster.set({ 'policy.replicas': 'min:3 max:4 default:3' });
    await cluster.drain();
    expect((await cluster.storedPieces()).length).toBe(4 * 3);
    expect(await stored()).toBe(3 * (6 * KIB + 7));
    await cluster.expectSound();
    await cluster.scsp('DELETE', '/kept?recursive=now');
    await cluster.scsp('DELETE', `/${unnamed}`);
  });

  it('follows lifepoints as they pass, and as COPY replaces them', async () => {
    const inSeconds = (seconds) => new Date(cluster.clock.now() + seconds * 1000).toUTCString();
    const Lifepoint = [`[${inSeconds(1000)}] reps=4`, `[${inSeconds(2000)}] reps=3:2`, '[] reps=2'];
    await cluster.put('x', large, '', { Lifepoint });
    const forms = [];
    for (const seconds of [500, 1000, 1000]) {
      await cluster.advance(seconds * 1000);
      await cluster.drain();
      forms.push(await cluster.form('x'));
    }
    expect(forms).toEqual(['4 copies', '3:2', '2 copies']);
    const copied = await cluster.scsp('COPY', '/b/x?replicate=immediate', { headers: { Lifepoint: '[] reps=4' } });
    expect(copied.headers['replica-count']).toBe('4');
    await cluster.scsp('COPY', '/b/x', { headers: { Lifepoint: '[] reps=3' } });
    await cluster.drain();
    await cluster.heal(1);
    expect(await cluster.form('x')).toBe('3 copies');
    await cluster.expectSound();
  });
});
