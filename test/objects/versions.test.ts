import { expect, test } from 'vitest';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { allVersions } from '../../shared/catalog/object-lookup.ts';
import { SYSTEM_DOMAIN } from '../../shared/catalog/scope.ts';
import { startInProcess } from '../support/in-process.ts';

test('a walk over the versions of a name finds one that becomes current meanwhile', async ({ onTestFinished }) => {
  const { services, remove } = await startInProcess();
  onTestFinished(remove);
  const edit = (change) => editObject(services, SYSTEM_DOMAIN, 'a'.repeat(32), change);
  const ids = [];
  for (let round = 0; round < 3; round++) {
    await edit(async (object) => {
      for (let nth = 0; nth < 70; nth++) {
        ids.unshift(object.nextStamp());
        await object.add({ id: ids[0], kind: 'alias', versioned: true, size: 0, headers: [] });
      }
    });
  }
  const seen = [];
  for await (const version of allVersions(services, SYSTEM_DOMAIN, 'a'.repeat(32))) {
    if (seen.push(version.id) === 1) await edit((object) => object.remove(version));
  }
  expect(seen).toEqual(ids);
});
