import { expect, test } from 'vitest';
import { mapConcurrently } from '../../shared/batches.ts';
import { LIMITS } from '../../shared/limits.ts';
import { startInProcess } from '../support/in-process.ts';

test('a tenant that has filled every document slot still gets its quota and its findings', async ({
  onTestFinished,
}) => {
  const skep = await startInProcess();
  onTestFinished(skep.remove);
  const put = async (path, json) => (await skep.manage('PUT', `/tenants/full${path}`, { json })).status;
  await put('');
  const Statement = { Effect: 'Allow', Principal: { anonymous: '*' }, Action: 'GetObject', Resource: '*' };
  await put('/etc/policy.json', { Statement });
  await mapConcurrently([...Array(LIMITS.documentsPerContext - 1).keys()], 1, (nth) => put(`/etc/${nth}.json`, {}));
  expect(await put('/etc/more.json', {})).toBe(400);

  expect(await put('/quota/storage/limit?limit=1GB&state=nowrite')).toBe(201);
  await skep.drain();
  expect((await skep.manage('GET', '/tenants/full/findings')).json()).toMatchObject([{ kind: 'open-to-anonymous' }]);
  expect(await put('/etc/0.json', { replaced: true })).toBe(201);
});
