import { expect, test } from 'vitest';
import { DAY } from '../../shared/clock.ts';
import { CONTEXT } from '../support/http.ts';
import { etagOf, sharedSkep } from './support.ts';

const skep = sharedSkep();
const decorating = (etag) => ({ 'Castor-System-Decorates': etag, 'X-Face-Meta': 'cat' });
const annotate = async (etag) => `/${(await skep.write('/', '', decorating(etag))).headers['content-uuid']}`;

async function daysPass(days) {
  for (let day = 0; day < days; day++) {
    skep.clock.advance(DAY + 1000);
    await skep.drain();
  }
}

test('an annotation needs its target, in the same domain, and is found by it', async () => {
  const etag = etagOf(await skep.write(`${await skep.bucket()}/photo`, 'x'));
  const annotation = await annotate(`"${etag}"`);
  const found = await skep.must(200, 'GET', `/?format=json&sync&decorates=${etag}`);
  expect(found.json().map(({ name }) => `/${name}`)).toEqual([annotation]);
  await skep.must(404, 'POST', '/', { headers: decorating('0'.repeat(32)) });
  await skep.must(400, 'POST', '/', { headers: decorating('photo') });
  await skep.write('/?domain=other', '', CONTEXT);
  await skep.must(404, 'POST', '/?domain=other', { headers: decorating(etag) });
});

test('an annotation lasts as long as the version that it decorates', async () => {
  const [plain, versioned, deleted] = [
    await skep.bucket(),
    await skep.bucket({ 'Policy-Versioning': 'enabled' }),
    await skep.bucket(),
  ];
  const annotations = [];
  for (const path of [`${plain}/o`, '/', `${deleted}/o`, `${versioned}/o`]) {
    annotations.push(await annotate(etagOf(await skep.write(path, 'x'))));
  }
  const statuses = () => Promise.all(annotations.map(async (path) => (await skep.scsp('HEAD', path)).status));
  await daysPass(1);
  expect(await statuses()).toEqual([200, 200, 200, 200]);
  for (const b of [plain, versioned]) await skep.write(`${b}/o`, 'overwritten');
  await skep.must(200, 'DELETE', `/${(await skep.scsp('HEAD', annotations[1])).headers['castor-system-decorates']}`);
  await skep.must(200, 'DELETE', `${deleted}?recursive`);
  await daysPass(1);
  expect(await statuses()).toEqual([404, 404, 200, 200]);
  await daysPass(8);
  expect(await statuses()).toEqual([404, 404, 404, 200]);
});
