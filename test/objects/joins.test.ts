import { expect, test } from 'vitest';
import { mapConcurrently } from '../../shared/batches.ts';
import { blobKey, scaffoldOf, uploadNamesIn } from '../../shared/catalog/keys/objects.ts';
import { findCurrent } from '../../shared/catalog/object-lookup.ts';
import { scopeOf } from '../../shared/catalog/scope.ts';
import { abortUpload } from '../../shared/catalog/uploads.ts';
import { completeUpload } from '../../storage/objects/complete-upload.ts';
import { putObject } from '../../storage/objects/put-object.ts';
import { putPart, startUpload } from '../../storage/objects/upload-parts.ts';
import { expectNoLeak, rowsOf, sharedSkep } from '../scsp/support.ts';

let onCommit;
const skep = sharedSkep({
  wrap(effects) {
    const commit = async (writes) => {
      onCommit?.(writes);
      return effects.table.commit(writes);
    };
    return { ...effects, table: { ...effects.table, commit } };
  },
});
const pieceOf = (index) => `${index},`;
const numbers = (count) => Array.from({ length: count }, (_, index) => index + 1);
const writesObject = (writes) => writes.some(({ key }) => key.pk.startsWith('o#'));
const choose = (stored) => [...stored.values()];

async function depthOf(ref) {
  const { parts } = (await skep.services.table.get(blobKey(ref.id))).value;
  return parts ? 1 + Math.max(...(await Promise.all(parts.map(depthOf)))) : 0;
}

async function newObject() {
  const b = await skep.bucket();
  const scope = await scopeOf(skep.services, await skep.uuidOf(b));
  return { path: `${b}/o`, target: { scope, name: 'o', headers: [] } };
}

async function uploadOf(target, count) {
  const ref = { ...target, uploadId: (await startUpload(skep.node, target)).id };
  await mapConcurrently(numbers(count), 64, (number) =>
    putPart(skep.node, { ...ref, number, body: [Buffer.from(pieceOf(number))] }),
  );
  return ref;
}

test('520 appends each commit few rows, and leave a shallow tree', async () => {
  const { path, target } = await newObject();
  let mostRows = 0;
  onCommit = (writes) => {
    if (writesObject(writes)) mostRows = Math.max(mostRows, writes.length);
  };
  const update = { content: 'append', mergeHeaders: true, orCreate: true };
  for (const number of numbers(520))
    await putObject(skep.node, { ...target, update, body: [Buffer.from(pieceOf(number))] });
  onCommit = undefined;
  expect(mostRows).toBeLessThan(35);
  expect(await depthOf((await findCurrent(skep.services, target.scope.context.uuid, 'o')).blob)).toBe(4);
  await expectNoLeak(skep);
  const whole = numbers(520).map(pieceOf).join('');
  expect(await skep.text(path)).toBe(whole);
  expect((await skep.must(206, 'GET', path, { headers: { Range: 'bytes=777-1955' } })).text).toBe(
    whole.slice(777, 1956),
  );
  await skep.must(200, 'DELETE', path);
  await expectNoLeak(skep);
});

test('the joins of a failed completion are collected, at once or with the upload', async () => {
  const { path, target } = await newObject();
  const ref = await uploadOf(target, 130);
  const joins = async () => (await rowsOf(skep, scaffoldOf(ref.uploadId))).length;
  const precondition = () => {
    throw new Error('refused');
  };
  await expect(completeUpload(skep.node, { ...ref, choose, precondition })).rejects.toThrow('refused');
  expect(await joins()).toBe(0);
  await expectNoLeak(skep);

  // As if the node died: neither the last commit nor the clean-up gets through.
  onCommit = (writes) => {
    if (writesObject(writes) || writes.some(({ op, key }) => op === 'remove' && key.pk.startsWith('j#')))
      throw new Error('down');
  };
  await expect(completeUpload(skep.node, { ...ref, choose })).rejects.toThrow('down');
  onCommit = undefined;
  expect(await joins()).toBe(3);
  await abortUpload(skep.services, ref);
  await expectNoLeak(skep);
  expect([await joins(), await rowsOf(skep, uploadNamesIn(target.scope.context.uuid))]).toEqual([0, []]);
  await skep.must(404, 'GET', path);
});

test('10,000 parts complete into a tree three joins deep', async () => {
  const { path, target } = await newObject();
  const { blob } = await completeUpload(skep.node, { ...(await uploadOf(target, 10_000)), choose });
  expect(await depthOf(blob)).toBe(3);
  await expectNoLeak(skep);
  expect(await skep.text(path)).toBe(numbers(10_000).map(pieceOf).join(''));
}, 240_000);
