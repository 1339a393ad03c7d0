import { abortUpload } from '../../shared/catalog/uploads.ts';
import { SECOND } from '../../shared/clock.ts';
import { SkepError } from '../../shared/errors.ts';
import { KEPT_BYTES } from '../../storage/blobs/write-set.ts';
import { completeUpload } from '../../storage/objects/complete-upload.ts';
import { copyObject, reviseObject, updateMetadata } from '../../storage/objects/copy-object.ts';
import { deleteObject } from '../../storage/objects/delete-object.ts';
import { putObject } from '../../storage/objects/put-object.ts';
import { putPart, startUpload } from '../../storage/objects/upload-parts.ts';
import { bytesOf, isRefusal } from './client.ts';
import { joined } from './contents.ts';
import { Violation } from './world/world.ts';

/** Few, so that requests meet. */
const NAMES = ['a', 'b', 'c'];
const plain = { by: undefined, headers: [] };

const unless = (isWrong) => (target) => {
  if (isWrong(target)) throw new SkepError('conditionFailed', 'The condition does not hold.');
};

/** A new body, and how it is sent. Segments are tiny here, so that small bodies span stripes and sets. */
function newBody({ world: { random, coded }, contents }) {
  const large = random.chance(0.002);
  const { label, bytes } = contents.make(large ? KEPT_BYTES + 1000 : random.pick([0, 30, 200, 200, 700, 1500]));
  const small = large ? {} : { segmentBytes: 300, segmentWidth: 128 };
  const wish = coded && random.chance(0.4) ? { encoding: { k: 2, p: 1 }, erasureCoded: true, ...small } : undefined;
  const [cut, pause] = [random.below(bytes.length), random.chance(0.04) ? random.between(1, 6) * SECOND : 0];
  const hangsUp = random.chance(0.03);
  async function* body({ services }) {
    yield Buffer.from(bytes.subarray(0, cut));
    if (pause) await services.clock.sleep(pause);
    if (hangsUp) throw new SkepError('incompleteBody', 'The client hung up.');
    yield Buffer.from(bytes.subarray(cut));
  }
  const size = random.chance(0.7) ? bytes.length : undefined;
  return { label, on: (node) => ({ body: body(node), size, wish }) };
}

const writing = (step, fields, refusals?) => (client, bucket, name) => {
  const { label, on } = newBody(client);
  const put = (node, scope) => putObject(node, { ...plain, scope, name, ...on(node), ...fields });
  return client.write(bucket, name, step, { label }, put, refusals);
};

async function upload(client, bucket, name) {
  const { random } = client.world;
  const started = await client.send(bucket, (node, scope) => startUpload(node, { ...plain, scope, name }));
  if (started.error) return;
  const ref = (scope) => ({ scope, name, uploadId: started.value.id });
  const parts = new Map();
  for (const number of [1, random.pick([1, 2]), 3]) {
    const { label, on } = newBody(client);
    const { value } = await client.send(bucket, (node, scope) => putPart(node, { ...ref(scope), number, ...on(node) }));
    if (value) parts.set(number, { ...value, label });
  }
  if (random.chance(0.1)) return;
  const abort = () => client.send(bucket, ({ services }, scope) => abortUpload(services, ref(scope)));
  const racing = random.chance(0.2) && abort();
  const chosen = [...parts.values()].filter(() => random.chance(0.85));
  const choose = (stored) =>
    chosen.map(({ number, md5 }) => {
      if (!stored.has(number)) throw new Violation('acknowledged writes survive', `Part ${number} of ${name} is gone.`);
      if (stored.get(number).md5 !== md5) throw new SkepError('badPart', 'An unclear write has replaced the part.');
      return stored.get(number);
    });
  const complete = () => client.send(bucket, (node, scope) => completeUpload(node, { ...ref(scope), choose }));
  let answer = await complete();
  if (answer.error && !isRefusal(answer.error)) {
    // However often it is asked for, the object is made at most once.
    const again = await complete();
    answer = { start: answer.start, end: again.end, error: again.error && answer.error };
  }
  client.record(bucket, name, answer, 'put', { label: joined(...chosen.map(({ label }) => label)) });
  await racing;
}

async function copy(client, from, name, buckets) {
  const { random } = client.world;
  const found = await client.read(from, name);
  if (!found) return;
  const [bucket, target] = [random.chance(0.8) ? from : random.pick(buckets), random.pick(NAMES)];
  await client.write(bucket, target, 'put', { label: found.label }, (node, scope) => {
    const source = { scope: { context: { uuid: from.uuid } }, version: found.version };
    return copyObject(node, { ...plain, scope, name: target, source });
  });
}

async function rename(client, bucket, name) {
  const found = await client.read(bucket, name);
  if (!found) return;
  const newName = client.world.random.pick(NAMES.filter((other) => other !== name));
  const update = { content: 'keep', mergeHeaders: true, newName };
  const precondition = unless((target) => target?.id !== found.version.id);
  const answer = await client.send(bucket, (node, scope) =>
    updateMetadata(node, { ...plain, scope, name, update, precondition }),
  );
  client.record(bucket, name, answer, 'deleteIf', { label: found.label });
  client.record(bucket, newName, answer, 'create', { label: found.label });
}

async function read(client, bucket, name) {
  const { random } = client.world;
  const known = random.chance(0.3) ? random.pick(bucket.versions) : undefined;
  const found = await client.read(bucket, known?.name ?? name, known);
  if (!found?.bytes.length) return;
  const start = random.below(found.bytes.length);
  const range = { start, end: start + 1 + random.below(found.bytes.length - start) };
  const { value } = await client.send(bucket, (node) => bytesOf(node, found.version, range));
  if (value && !value.equals(found.bytes.subarray(range.start, range.end))) {
    throw new Violation('reads return what was written', `A range of ${name} has other bytes.`);
  }
}

async function remove(client, bucket, given) {
  const { random } = client.world;
  const known = random.chance(0.6) ? random.pick(bucket.versions) : undefined;
  const name = known?.name ?? given;
  await client.write(bucket, name, known ? 'deleteVersion' : 'delete', { of: known?.by }, (node, scope) =>
    deleteObject(node, { scope, name, by: undefined, versionId: known?.id }),
  );
}

/** Its name has no history, because nothing of it may be left in the end. */
function putExpiring(client, bucket) {
  const { clock, random } = client.world;
  if (bucket.versioned) return undefined;
  const until = new Date(clock.now() + random.between(1, 8) * SECOND).toUTCString();
  const headers = [['Lifepoint', `[${until}] reps=${random.pick([2, 3])}, [] delete`]];
  const { on } = newBody(client);
  return client.send(bucket, (node, scope) =>
    putObject(node, { ...plain, scope, name: 'expiring', headers, ...on(node) }),
  );
}

const retitle = (client, bucket, name) => {
  const update = { content: 'keep', mergeHeaders: true };
  const headers = [['Lifepoint', `[] reps=${client.world.random.pick([2, 3])}`]];
  const work = (node, scope) => updateMetadata(node, { ...plain, scope, name, update, headers });
  return client.write(bucket, name, 'append', { label: '' }, work, { noSuchObject: 'sees' });
};

const retag = (client, bucket, name) =>
  client.send(bucket, (node, scope) => reviseObject(node, { scope, name, change: () => ({ s3: { tags: [] } }) }));

/** Each kind of request, with its weight. */
const REQUESTS = [
  [6, writing('put')],
  [1, writing('create', { precondition: unless(Boolean) }, { conditionFailed: 'seesOne' })],
  [3, writing('append', { update: { content: 'append', mergeHeaders: true } }, { noSuchObject: 'sees' })],
  [1, upload],
  [3, copy],
  [1, rename],
  [1, retitle],
  [1, retag],
  [1, putExpiring],
  [3, remove],
  [3, read],
].flatMap(([weight, request]) => Array(weight).fill(request));

/** One client's requests, one after another. */
export async function work(client, buckets, requests) {
  const { random, scheduler } = client.world;
  for (let sent = 0; sent < requests; sent++) {
    await random.pick(REQUESTS)(client, random.pick(buckets), random.pick(NAMES), buckets);
    await scheduler.sleep(random.chance(0.7) ? random.between(0, 30) : random.between(0, 1500));
  }
}
