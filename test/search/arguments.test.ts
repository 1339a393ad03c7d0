import { readFileSync } from 'node:fs';
import { XMLParser } from 'fast-xml-parser';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startInProcess } from '../support/in-process.ts';
import { numbered, openDomain, pathOf } from './support.ts';

const VERSIONED = { 'Policy-Versioning': 'enabled' };
const PICTURES = ['blue.png', 'grey.bmp', 'red.png'];
let skep, site, ids;

beforeAll(async () => {
  skep = await startInProcess();
  site = await openDomain(skep, 'example.com');
  ids = { pics: await site.bucket('pics'), docs: await site.bucket('docs') };
  await site.bucket('dictionary');
  await site.bucket('kept');
  const picture = (type, color, width, height) => ({
    'Content-Type': type,
    'X-Color-Meta': color,
    'X-Width-Meta': width,
    'X-Height-Meta': height,
  });
  for (const [path, size, headers] of [
    ['pics/red.png', 1024, picture('image/png', 'red', '800', '600')],
    ['pics/blue.png', 2000, picture('image/png', 'Blue', '1024', '768')],
    ['pics/grey.bmp', 10, picture('image/bmp', 'grey', '90', '700')],
    ['docs/Q1/report.pdf', 1024, { 'Content-Type': 'application/pdf', 'X-Color-Meta': 'red' }],
    ['docs/Q2/report.pdf', 5, { 'Content-Type': 'application/pdf' }],
  ]) {
    skep.clock.advance(1000);
    ids[path] = await site.put(path, 'x'.repeat(size), headers);
  }
  await site.seed('pics', numbered(120, 'zz/'));
  const words = 'applaud appoints arches basically boardwalk buffers carpet defender';
  for (const word of words.split(' ')) await site.put(`dictionary/${word}`);
  ids.immutable = await site.put('', 'abc', { 'Castor-System-Decorates': ids['pics/red.png'] });
  ids.alias = (await site.send('POST', '/?alias', { body: 'abcd' })).headers['content-uuid'];

  await site.put('kept/plain');
  await site.send('COPY', '/kept', { headers: VERSIONED });
  ids.logo = [await site.put('kept/logo.jpg', '1'), await site.put('kept/logo.jpg', '22')];
  await site.put('kept/logo.jpg.bak');
  await site.put('kept/2019Q1/gone');
  await site.send('DELETE', '/kept/2019Q1/gone');
  await skep.drain();
});
afterAll(() => skep.remove());

const pics = (query) => site.names('pics', query);
const everywhere = (query) => site.names('', query);

/** A test for each row of the table in docs/search.md. */
const ARGUMENTS = {
  async format() {
    const json = await site.get('pics', 'size=1');
    const [row] = json.json();
    expect(json.headers['content-type']).toBe('application/json');
    expect(row).toEqual({
      name: 'blue.png',
      bytes: 2000,
      last_modified: expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/),
      hash: ids['pics/blue.png'],
      content_type: 'image/png',
    });
    const xml = await site.get('pics', 'format=XML&size=1');
    expect(xml.headers['content-type']).toBe('application/xml');
    expect(new XMLParser({ ignoreAttributes: false, parseTagValue: false }).parse(xml.text).container).toEqual({
      '@_name': 'pics',
      object: { ...row, bytes: '2000' },
    });
  },
  async domain() {
    expect(await everywhere()).toEqual(['dictionary', 'docs', 'kept', 'pics']);
    const byHost = await skep.scsp('GET', '/?format=json', { headers: { Host: 'example.com' } });
    expect(byHost.json()).toHaveLength(4);
    const overridden = await skep.scsp('GET', '/?format=json&domain=skep', { headers: { Host: 'example.com' } });
    expect(overridden.json()).toEqual([]);
    const name = (await skep.scsp('POST', '/?domain=', { body: 'x' })).headers['content-uuid'];
    for (const query of ['', `&stype=unnamed&prefix=${name.slice(0, 3)}`]) {
      expect((await skep.scsp('GET', `/?format=json&domain=&fields=name${query}`)).json()).toEqual([{ name }]);
    }
  },
  async domains() {
    const listed = async (query) => (await skep.scsp('GET', `/?format=json&fields=name&${query}`)).json();
    expect(await listed('domains')).toEqual([{ name: 'example.com' }, { name: 'skep' }]);
    expect(await listed('stype=domain&marker=example.com')).toEqual([{ name: 'skep' }]);
    expect(await listed('domains&prefix=ex')).toEqual([{ name: 'example.com' }]);
  },
  async stype() {
    expect(await everywhere('stype=domain')).toEqual(['example.com']);
    expect(await everywhere('stype=bucket&prefix=d')).toEqual(['dictionary', 'docs']);
    expect(await everywhere('stype=alias')).toEqual([ids.alias]);
    expect(await everywhere('stype=immutable')).toEqual([ids.immutable]);
    expect(await everywhere('stype=unnamed')).toEqual([ids.alias, ids.immutable].sort());
    expect(await everywhere('stype=named')).toHaveLength(136);
    expect(await everywhere('stype=bucket,alias')).toHaveLength(5);
    expect(await everywhere('stype=all')).toHaveLength(142);
    expect(await pics('stype=unnamed')).toEqual([]);
  },
  async prefix() {
    expect(await site.names('docs', 'prefix=Q1')).toEqual(['Q1/report.pdf']);
    expect(await everywhere(`stype=unnamed&prefix=${ids.alias.slice(0, 20)}`)).toEqual([ids.alias]);
    expect(await pics('prefix=r&or&content-type=image/png&content-type=image/bmp')).toEqual(['red.png']);
  },
  async delimiter() {
    const folders = [{ subdir: 'Q1/' }, { subdir: 'Q2/' }];
    expect(await site.rows('docs', 'delimiter=/')).toEqual(folders);
    expect(await site.rows('docs', 'delimiter=/&sort=name:desc')).toEqual(folders.toReversed());
    expect(await site.rows('docs', 'delimiter=/&x-color-meta=red')).toEqual([folders[0]]);
    expect(await site.rows('docs', 'delimiter=/&marker=Q1/')).toEqual([folders[1]]);
    expect(await site.names('docs', 'prefix=Q1/&delimiter=ort')).toEqual(['Q1/report']);
    expect((await site.get('docs', 'format=xml&delimiter=/&size=1')).text).toContain(
      '<subdir name="Q1/"><name>Q1/</name></subdir>',
    );
  },
  async size() {
    const two = await site.get('pics', 'size=2');
    expect([two.json().length, two.headers['castor-object-count']]).toEqual([2, '2']);
    const none = await site.get('pics', 'size=0');
    expect([none.json(), none.headers['castor-object-count']]).toEqual([[], '123']);
    expect((await site.get('pics', 'size=0&content-type=image/*')).headers['castor-object-count']).toBe('3');
    expect(await pics('size=50000')).toHaveLength(123);
  },
  async marker() {
    const page = (marker) => site.rows('dictionary', `size=4&fields=name&marker=${marker}`);
    const rows = (words) => words.split(' ').map((name) => ({ name }));
    expect(await page('')).toEqual(rows('applaud appoints arches basically'));
    expect(await page('basically')).toEqual(rows('boardwalk buffers carpet defender'));
    expect(await page('defender')).toEqual([]);
    const [first, second] = await site.rows('pics', 'marker=&sort=tmBorn&size=2');
    expect(await pics(`sort=tmBorn&size=1&marker=${first.last_modified}`)).toEqual([second.name]);
    expect(await pics('sort=size:desc&size=2&marker=0,zz/0007')).toEqual(['zz/0008', 'zz/0009']);
    expect(await pics('sort=size:desc,name&size=1&marker=1024,red.png')).toEqual(['grey.bmp']);
  },
  async sort() {
    expect(await pics('sort=size:desc,name&size=4')).toEqual(['blue.png', 'red.png', 'grey.bmp', 'zz/0000']);
    expect(await pics('sort=tmBorn:ASC&size=3')).toEqual(['red.png', 'blue.png', 'grey.bmp']);
    expect(await pics('sort=name:desc&size=1')).toEqual(['zz/0119']);
    expect(await pics('sort=x_width_meta&size=4')).toEqual(['grey.bmp', 'red.png', 'blue.png', 'zz/0000']);
    expect(await everywhere('x-color-meta=red&sort=context:desc')).toEqual(['red.png', 'Q1/report.pdf']);
  },
  async fields() {
    const first = async (fields) => (await site.rows('pics', `size=1&fields=${fields}`))[0];
    expect(await first('name,content-length')).toEqual({ name: 'blue.png', bytes: 2000 });
    expect(Object.keys(await first('tmBorn,etag,X-Color-Meta'))).toEqual(['last_modified', 'hash', 'x_color_meta']);
    expect(await first('last_modified,hash,x_color_meta')).toEqual(await first('tmBorn,etag,X-Color-Meta'));
    expect(await first('all')).toMatchObject({
      context: 'example.com/pics',
      contextid: ids.pics,
      domainid: site.uuid,
      x_width_meta: '1024',
      x_owner_meta: 'admin@',
      versioned: false,
    });
  },
  async 'a field'() {
    expect(await pics('x-width-meta<=800&x-height-meta<=600')).toEqual(['red.png']);
    expect(await pics('x-width-meta<=800')).toEqual(['grey.bmp', 'red.png']);
    expect(await pics('x_color_meta=gr?y')).toEqual(['grey.bmp']);
    expect(await pics('content-type=image/*')).toEqual(PICTURES);
    expect(await pics('name=*.png')).toEqual(['blue.png', 'red.png']);
    expect(await pics(`hash=${ids['pics/red.png'].toUpperCase()}`)).toEqual(['red.png']);
    expect(await pics('content-length>=1073741824')).toEqual([]);
    const { last_modified: time } = (await site.rows('pics', 'name=blue.png'))[0];
    const local = `${new Date(Date.parse(time) + 3_600_000).toISOString().slice(0, -1)}+01:00`;
    for (const bound of [time, local, Date.parse(time) / 1000]) {
      expect(await pics(`tmBorn<=${bound}`)).toEqual(['blue.png', 'red.png']);
    }
  },
  async or() {
    expect(await pics('content-type=image/bmp&or&content-type=image/png')).toEqual(PICTURES);
    expect(await pics('content-type=image/bmp&or=no&content-type=image/png')).toEqual([]);
    expect(await pics('name=red.png&or=yes&x-color-meta=grey')).toEqual(['grey.bmp', 'red.png']);
  },
  async context() {
    expect(await everywhere('x-color-meta=red&context=example.com/p*')).toEqual(['red.png']);
    expect(await everywhere('x-color-meta=red&context<=example.com/e')).toEqual(['Q1/report.pdf']);
    expect(await everywhere('or&x-color-meta=red&name=blue.png&context=example.com/docs')).toEqual(['Q1/report.pdf']);
  },
  async contextid() {
    expect(await everywhere(`contextid=${ids.docs}`)).toEqual(['Q1/report.pdf', 'Q2/report.pdf']);
    expect(await everywhere(`contextid=${site.uuid}`)).toEqual([ids.alias, ids.immutable].sort());
  },
  async decorates() {
    expect(await everywhere(`decorates=${ids['pics/red.png']}`)).toEqual([ids.immutable]);
    expect(await everywhere(`decorates=${ids['pics/blue.png']}`)).toEqual([]);
  },
  async du() {
    const { headers } = await site.get('pics', 'du=withreps&size=0');
    expect(headers['castor-bytes-used']).toBe('3034');
    expect(Number(headers['castor-bytes-used-with-reps'])).toBeGreaterThanOrEqual(3034);
    const used = async (bucket, query) => (await site.get(bucket, `du=yes&${query}`)).headers['castor-bytes-used'];
    expect(await used('pics', 'size=1&content-type=image/png')).toBe('3024');
    expect(await used('', 'size=0')).toBe(String(3034 + 1029 + 7 + 2));
    expect(await used('', 'size=0&stype=unnamed')).toBe('7');
    expect(await used('kept', 'versions')).toBe('3');
  },
  async versions() {
    const hashes = async (query) => (await site.rows('kept', query)).map(({ hash }) => hash);
    expect(await hashes('versions&name=logo.jpg')).toEqual(ids.logo.toReversed());
    expect(await hashes(`versions&name=logo.jpg&marker=logo.jpg,${ids.logo[1]}`)).toEqual([ids.logo[0]]);
    expect(await hashes('versions=previous&prefix=logo')).toEqual([ids.logo[0]]);
    expect(await site.names('kept', 'versions&prefix=2019Q1/')).toEqual(['2019Q1/gone', '2019Q1/gone']);
    expect(await site.names('kept', 'versions&delimiter=/&size=2')).toEqual(['2019Q1/', 'logo.jpg']);
    for (const query of ['versions', 'versions&sort=size:desc', 'versions&sort=name,tmBorn']) {
      expect(await site.pages('kept', query, 1)).toEqual(await site.rows('kept', query));
      expect(await site.rows('kept', query)).toHaveLength(6);
    }
  },
  async versioned() {
    expect(await site.names('kept', 'versioned=true')).toEqual(['logo.jpg', 'logo.jpg.bak']);
    expect(await site.names('kept', 'versioned=false')).toEqual(['plain']);
  },
  async deletemarker() {
    expect(await site.rows('kept', 'deletemarker=true')).toMatchObject([{ name: '2019Q1/gone', deletemarker: true }]);
    expect(await site.names('kept', 'versions&deletemarker=false')).toHaveLength(5);
  },
  // No handler runs in these two, so the index follows only when it is told to.
  async index() {
    await site.send('POST', '/pics/new?index=yes', { headers: { 'X-Step-Meta': 'index' } });
    expect(await pics('x-step-meta=index')).toEqual(['new']);
    await site.send('DELETE', '/pics/new?index=yes');
  },
  async sync() {
    await site.put('pics/new', '', { 'X-Step-Meta': 'sync' });
    expect(await pics('x-step-meta=sync')).toEqual([]);
    for (const sync of ['sync', 'sync=now', 'sync=wait']) {
      expect(await pics(`x-step-meta=sync&${sync}`)).toEqual(['new']);
    }
    expect(await pics('sort=tmBorn:desc&size=1&sync')).toEqual(['new']);
    await site.send('DELETE', '/pics/new');
  },
};

describe('the argument', () => {
  for (const [name, check] of Object.entries(ARGUMENTS)) test(`${name} does what the manual says`, check);
});

test('the manual has a row for each argument, and no other', () => {
  const table = readFileSync('docs/search.md', 'utf8').split('## Arguments')[1].split('\n## ')[0];
  const rows = [...table.matchAll(/^\| `?([a-z ]+?)`? +\|/gm)].map(([, name]) => name);
  expect(rows.sort()).toEqual(Object.keys(ARGUMENTS).sort());
});

test('a search covers a domain, or one bucket', async () => {
  expect(await everywhere('content-type=application/pdf')).toEqual(['Q1/report.pdf', 'Q2/report.pdf']);
  expect(await pics('content-type=application/pdf')).toEqual([]);
  expect(await everywhere('x-color-meta=red&content-type=image/png')).toEqual(['red.png']);
  expect(await everywhere('content-length=1024')).toEqual(['Q1/report.pdf', 'red.png']);
});

test.each(['>=', '=>', '%3E=', '=%3E', '%3E%3D', '%3D%3E'])('%s compares lengths as numbers', async (operator) => {
  expect(await pics(`content-length${operator}1024`)).toEqual(['blue.png', 'red.png']);
  const reversed = operator.replace('>', '<').replace('3E', '3C');
  expect(await pics(`content-length${reversed}1024&size=2`)).toEqual(['grey.bmp', 'red.png']);
});

test.each([
  ['format=csv', 'format=json'],
  ['size=50001', '50000'],
  ['size=-1', 'size'],
  ['Content-MD5=abc', 'Content-MD5'],
  ['colour=red', 'colour'],
  ['content-length<5', 'content-length<5'],
  ['content-length>=big', 'number'],
  ['tmBorn>=2030-02-30', 'ISO 8601'],
  ['tmBorn>=yesterday', 'ISO 8601'],
  ['sort=name:up', 'name:up'],
  ['sort=weight', 'weight'],
  ['sort=size&marker=red.png', 'number'],
  ['sort=size&delimiter=/', 'delimiter'],
  ['fields=weight', 'weight'],
  ['stype=constructor', 'stype'],
  ['du=maybe', 'withreps'],
  ['sync=soon', 'sync'],
  ['contextid=pics', 'hex'],
  [numbered(101, 'name=').join('&'), '100 filters'],
])('bad query %# is refused with its cause', async (query, cause) => {
  const response = await site.get('pics', query, { mayFail: true });
  expect([response.status, response.headers['castor-system-error-text']]).toEqual([
    400,
    expect.stringContaining(cause),
  ]);
});

test('names and values stay text in XML', async () => {
  const name = '<a href="x">&amp;]]>';
  await site.put(`docs/${pathOf(name)}`, '', { 'X-A&b-Meta': '</object>' });
  const { text } = await site.get('docs', `format=xml&fields=all&prefix=${pathOf(name)}`);
  expect(new XMLParser().parse(text, true).container.object).toMatchObject({ name, x_a_b_meta: '</object>' });
});

test('a missing bucket or domain is 404', async () => {
  expect((await site.get('nowhere', '', { mayFail: true })).status).toBe(404);
  expect((await skep.scsp('GET', '/?format=json&domain=nowhere')).status).toBe(404);
});
