import { PutObjectCommand } from '@aws-sdk/client-s3';
import { createPresignedPost } from '@aws-sdk/s3-presigned-post';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { OPERATIONS } from '../../storage/s3/operations.ts';
import { ANONYMOUS, allow, deny, makeCast, policy, putPolicy } from '../access/fixtures.ts';
import { clientOf } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';
import { keyPair, md5, newBucket, newUser, outcome, rawClient, sdkFor, textOf, verdict } from '../support/s3.ts';

let skep;

beforeAll(async () => {
  skep = await startInProcess();
});
afterAll(() => skep.remove());

const TAGGING = '<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>';

/** What each operation is sent, where that is more than its route. */
const REQUESTS = {
  PutBucketVersioning: { body: '<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>' },
  PutBucketPolicy: { body: JSON.stringify(policy(allow({ user: 'owner' }))) },
  PutBucketAcl: { headers: { 'x-amz-acl': 'private' } },
  PutBucketOwnershipControls: {
    body: '<OwnershipControls><Rule><ObjectOwnership>ObjectWriter</ObjectOwnership></Rule></OwnershipControls>',
  },
  PutPublicAccessBlock: { body: '<PublicAccessBlockConfiguration/>' },
  PutBucketCors: {
    body: '<CORSConfiguration><CORSRule><AllowedMethod>GET</AllowedMethod><AllowedOrigin>*</AllowedOrigin></CORSRule></CORSConfiguration>',
  },
  PutBucketLifecycleConfiguration: {
    body: '<LifecycleConfiguration><Rule><Status>Enabled</Status><Expiration><Days>9</Days></Expiration></Rule></LifecycleConfiguration>',
  },
  PutBucketTagging: { body: TAGGING },
  PutObjectLockConfiguration: {
    body: '<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>',
  },
  GetObjectAttributes: { headers: { 'x-amz-object-attributes': 'ETag' } },
  DeleteObjects: { body: '<Delete><Object><Key>key</Key></Object></Delete>' },
  PutObjectAcl: { headers: { 'x-amz-acl': 'private' } },
  PutObjectTagging: { body: TAGGING },
  PutObjectRetention: {
    body: '<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>2999-01-01T00:00:00Z</RetainUntilDate></Retention>',
  },
  PutObjectLegalHold: { body: '<LegalHold><Status>OFF</Status></LegalHold>' },
  CompleteMultipartUpload: {
    body: `<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>${md5('')}</ETag></Part></CompleteMultipartUpload>`,
  },
};

describe('every operation', () => {
  const host = 'acme.test';
  let callers;
  let owner;
  let acme;
  let count = 0;

  async function callerFor({ role, user, allowed }) {
    const keys = user && (await keyPair(skep, { owner: user.split(':')[0].replace('!', '') }));
    const client = keys ? rawClient(skep, keys) : clientOf(skep.run.s3);
    const send = (method, target, { headers, body } = {}) =>
      client(method, target, { headers: { host, ...headers }, body });
    return { role, allowed, keys, send };
  }

  beforeAll(async () => {
    const made = await makeCast(skep);
    acme = made.acme;
    await skep.manage('PUT', `${acme.tenant}/users/narrow`, {
      user: made.cast.at(-1).user,
      json: { password: 'long enough' },
    });
    callers = await Promise.all([...made.cast, { role: 'narrow', user: 'narrow+acme' }].map(callerFor));
    owner = callers.find(({ role }) => role === 'the owner');
  });

  /** A bucket in which the operation can succeed once. */
  async function prepare({ name, route }) {
    const bucket = `bucket-${count++}`;
    const step = async (...request) => {
      const reply = await owner.send(...request);
      expect(reply.status, reply.text).toBe(/policy/.test(request[1]) ? 204 : 200);
      return reply.text;
    };
    if (name === 'CreateBucket') return { bucket };
    await step('PUT', `/${bucket}`, { headers: { 'x-amz-bucket-object-lock-enabled': 'true' } });
    if (route.includes('/key') || name === 'DeleteObjects') await step('PUT', `/${bucket}/key`);
    const setter =
      name.startsWith('Get') &&
      OPERATIONS.find((other) => other.name === name.replace('Get', 'Put') && REQUESTS[other.name]);
    if (setter) await step('PUT', setter.route.slice(4).replace('bucket', bucket), REQUESTS[setter.name]);
    if (!route.includes('uploadId')) return { bucket };
    const [, uploadId] = /<UploadId>(\w+)/.exec(await step('POST', `/${bucket}/key?uploads`));
    await step('PUT', `/${bucket}/key?uploadId=${uploadId}&partNumber=1`);
    return { bucket, uploadId };
  }

  async function postForm({ keys }, Bucket) {
    const { fields } = keys
      ? await createPresignedPost(sdkFor(skep, keys), { Bucket, Key: 'key' })
      : { fields: { key: 'key' } };
    const part = ([name, value]) => `--b\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}\r\n`;
    const body = `${Object.entries({ ...fields, file: 'x' })
      .map(part)
      .join('')}--b--`;
    return clientOf(skep.run.s3)('POST', `/${Bucket}`, {
      headers: { host, 'Content-Type': 'multipart/form-data; boundary=b' },
      body,
    });
  }

  async function attempt({ name, route }, caller, { bucket, uploadId }) {
    const [method, path, copies] = route.split(' ');
    const target = path
      .replace('bucket', bucket)
      .replace('list-type', 'list-type=2')
      .replace('uploadId', `uploadId=${uploadId}${method === 'PUT' ? '&partNumber=1' : ''}`);
    const copy = copies && { headers: { 'x-amz-copy-source': `${bucket}/key`, 'x-amz-metadata-directive': 'REPLACE' } };
    const reply = await (name === 'PostObject'
      ? postForm(caller, bucket)
      : caller.send(method, target, copy ?? REQUESTS[name]));
    // These two answer 200 to anyone who is logged in: with the caller's own buckets, and with a result for each key.
    const withheld =
      name === 'ListBuckets' ? !reply.text.includes('<Name>b</Name>') : reply.text.includes('AccessDenied');
    if (reply.status === 403 || (reply.status === 200 && withheld)) return 'refused';
    return reply.status < 300 ? 'allowed' : `${reply.status} ${reply.text}`;
  }

  it.each(OPERATIONS)('$name is for those who may $action, and no others', async (operation) => {
    const everything = allow({ user: 'narrow' }, 's3:*');
    const narrow = callers.at(-1);
    const untouched = await prepare(operation);
    await putPolicy(skep, acme.domain, everything, deny({ user: 'narrow' }, operation.action));
    for (const caller of callers.filter(({ allowed }) => !allowed)) {
      expect(await attempt(operation, caller, untouched), caller.role).toBe('refused');
    }
    const needs = operation.route.includes('copy-source') ? [operation.action, 's3:GetObject'] : operation.action;
    await putPolicy(skep, acme.domain, allow({ user: 'narrow' }, needs));
    expect(await attempt(operation, narrow, untouched), 'a user with just that action').toBe('allowed');
    for (const caller of callers.filter(({ allowed }) => allowed)) {
      expect(await attempt(operation, caller, await prepare(operation)), caller.role).toBe('allowed');
    }
  });
});

describe('a user of a shared bucket', () => {
  let admin;
  let guest;
  let anyone;

  beforeAll(async () => {
    [admin, guest, anyone] = [
      sdkFor(skep, await keyPair(skep)),
      sdkFor(skep, await newUser(skep, 'guest')),
      clientOf(skep.run.s3),
    ];
  });

  const GUEST = { user: 'guest' };

  async function bucketWith(...statements) {
    const Bucket = await newBucket(admin);
    await admin.putObject({ Bucket, Key: 'k', Body: 'content' });
    if (statements.length > 0) await admin.putBucketPolicy({ Bucket, Policy: JSON.stringify(policy(...statements)) });
    return Bucket;
  }

  it('cannot copy, whole or in part, from a bucket that they cannot read', async () => {
    const [closed, Bucket] = [await bucketWith(), await bucketWith(allow(GUEST))];
    const { UploadId } = await guest.createMultipartUpload({ Bucket, Key: 'copy' });
    for (const CopySource of [`${closed}/k`, `${closed}/missing`, `${closed}/k?versionId=null`]) {
      const copy = { Bucket, Key: 'copy', CopySource };
      expect(await outcome(guest.copyObject(copy))).toBe('403 AccessDenied');
      expect(await outcome(guest.uploadPartCopy({ ...copy, UploadId, PartNumber: 1 }))).toBe('403 AccessDenied');
    }
  });

  it('who may only write cannot read it back, publish it, or learn what is there', async () => {
    const Bucket = await bucketWith(allow(GUEST, 's3:PutObject'));
    const put = (more) => outcome(guest.putObject({ Bucket, Key: 'mine', Body: 'x', ...more }));
    expect([await put({ ACL: 'private' }), await put({ ACL: 'bucket-owner-full-control' })]).toEqual(['ok', 'ok']);
    expect([await put({ ACL: 'public-read' }), await put({ Tagging: 'a=b' })]).toEqual(
      Array(2).fill('403 AccessDenied'),
    );
    for (const Key of ['mine', 'k', 'missing'])
      expect(await outcome(guest.getObject({ Bucket, Key })), Key).toBe('403 AccessDenied');
    expect(await outcome(guest.putObjectAcl({ Bucket, Key: 'mine', ACL: 'public-read' }))).toBe('403 AccessDenied');
  });

  it('must be able to read an object to test a guess at its ETag', async () => {
    const writes = allow(GUEST, ['s3:PutObject', 's3:DeleteObject']);
    const [Bucket, open] = [await bucketWith(writes), await bucketWith(allow(GUEST))];
    const [k, guess] = [{ Bucket, Key: 'k' }, `"${md5('a guess')}"`];
    const upload = { ...k, UploadId: (await guest.createMultipartUpload(k)).UploadId };
    const Parts = [{ PartNumber: 1, ETag: (await guest.uploadPart({ ...upload, PartNumber: 1, Body: 'x' })).ETag }];
    const guesses = async () => [
      await outcome(guest.putObject({ ...k, Body: 'x', IfMatch: guess })),
      await outcome(guest.putObject({ ...k, Body: 'x', IfNoneMatch: `"${md5('content')}"` })),
      await outcome(guest.copyObject({ ...k, CopySource: `${open}/k`, IfMatch: guess })),
      await outcome(guest.completeMultipartUpload({ ...upload, MultipartUpload: { Parts }, IfMatch: guess })),
      await outcome(guest.deleteObject({ ...k, IfMatch: guess })),
      await outcome(guest.deleteObject({ ...k, IfMatchSize: 1 })),
    ];
    expect(await guesses()).toEqual(Array(6).fill('403 AccessDenied'));
    const { Errors } = await guest.deleteObjects({ Bucket, Delete: { Objects: [{ Key: 'k', ETag: guess }] } });
    expect(Errors).toMatchObject([{ Code: 'AccessDenied' }]);
    expect(await outcome(guest.putObject({ Bucket, Key: 'new', Body: 'x', IfNoneMatch: '*' }))).toBe('ok');
    expect(await outcome(guest.deleteObject({ Bucket, Key: 'new', IfMatch: '*' }))).toBe('ok');
    await admin.putBucketPolicy({ Bucket, Policy: JSON.stringify(policy(writes, allow(GUEST, 's3:GetObject'))) });
    expect(await guesses()).toEqual(Array(6).fill('412 PreconditionFailed'));
  });

  it('is judged by the tags that they send, and by those that are there', async () => {
    const tagged = (key) => ({ Condition: { StringEquals: { [`s3:${key}/Team`]: 'red' } } });
    const Bucket = await bucketWith(
      allow(GUEST, ['s3:PutObject', 's3:PutObjectTagging'], '*', tagged('RequestObjectTag')),
      allow(GUEST, 's3:GetObject', '*', tagged('ExistingObjectTag')),
    );
    const put = (Tagging) => outcome(guest.putObject({ Bucket, Key: 'mine', Body: 'x', Tagging }));
    expect([await put(), await put('Team=blue'), await put('Team=red')]).toEqual([
      '403 AccessDenied',
      '403 AccessDenied',
      'ok',
    ]);
    expect(await textOf(guest, { Bucket, Key: 'mine' })).toBe('x');
    expect(await outcome(guest.getObject({ Bucket, Key: 'k' }))).toBe('403 AccessDenied');
    const copy = { Bucket: await bucketWith(allow(GUEST)), Key: 'copy', CopySource: `${Bucket}/mine` };
    expect(await outcome(guest.copyObject(copy))).toBe('403 AccessDenied');
    expect(await outcome(guest.copyObject({ ...copy, TaggingDirective: 'REPLACE' }))).toBe('ok');
  });

  it('meets a condition on a header in a presigned URL too', async () => {
    const Condition = { StringEquals: { 's3:x-amz-acl': 'public-read' } };
    const Bucket = await bucketWith(allow(GUEST), deny(GUEST, 's3:PutObject', '*', { Condition }));
    const put = async (ACL) =>
      verdict(
        await anyone(
          'PUT',
          (await getSignedUrl(guest, new PutObjectCommand({ Bucket, Key: 'k', ACL }))).slice(skep.run.s3.length),
        ),
      );
    expect([await put('private'), await put('public-read'), await put('Public-Read')]).toEqual([
      '200',
      '403 AccessDenied',
      '400 InvalidArgument',
    ]);
  });

  it('gets what an ACL grants on both protocols, until it is taken away', async () => {
    const Bucket = await bucketWith();
    const reads = async () => [
      (await anyone('GET', `/${Bucket}/k`)).status,
      (await skep.scsp('GET', `/${Bucket}/k`, { user: null })).status,
    ];
    await admin.putObjectAcl({ Bucket, Key: 'k', GrantRead: 'id="guest"' });
    expect([await textOf(guest, { Bucket, Key: 'k' }), await reads()]).toEqual(['content', [403, 401]]);
    await admin.putObjectAcl({ Bucket, Key: 'k', ACL: 'public-read' });
    expect(await reads()).toEqual([200, 200]);
    await admin.copyObject({ Bucket, Key: 'copy', CopySource: `${Bucket}/k` });
    expect((await anyone('GET', `/${Bucket}/copy`)).status).toBe(403);
    await admin.putPublicAccessBlock({
      Bucket,
      PublicAccessBlockConfiguration: { IgnorePublicAcls: true, BlockPublicAcls: true, BlockPublicPolicy: true },
    });
    expect(await reads()).toEqual([403, 401]);
    expect(await outcome(admin.putBucketAcl({ Bucket, ACL: 'public-read' }))).toBe('403 AccessDenied');
    expect(await outcome(admin.putBucketPolicy({ Bucket, Policy: JSON.stringify(policy(allow(ANONYMOUS))) }))).toBe(
      '403 AccessDenied',
    );
  });

  it('lists only their own buckets', async () => {
    await putPolicy(skep, '/tenants/_system/domains/skep', allow(GUEST, 'CreateBucket'));
    const own = [await newBucket(guest), await newBucket(guest)].sort();
    const first = await guest.listBuckets({ MaxBuckets: 1 });
    const second = await guest.listBuckets({ MaxBuckets: 1, ContinuationToken: first.ContinuationToken });
    expect([...first.Buckets, ...second.Buckets].map(({ Name }) => Name)).toEqual(own);
    expect(second.ContinuationToken).toBeUndefined();
    expect((await admin.listBuckets()).Buckets.map(({ Name }) => Name)).toEqual(expect.arrayContaining(own));
  });

  it.each([
    ['s3:PutBucketAcl', { ACL: 'public-read' }],
    ['s3:PutBucketOwnershipControls', { ObjectOwnership: 'ObjectWriter' }],
    ['s3:PutBucketObjectLockConfiguration', { ObjectLockEnabledForBucket: true }],
    ['s3:PutBucketVersioning', { ObjectLockEnabledForBucket: true }],
  ])('cannot get round a Deny of %s by making a bucket', async (action, setting) => {
    const domain = '/tenants/_system/domains/skep';
    await putPolicy(skep, domain, allow(GUEST, 'CreateBucket'));
    expect(await outcome(newBucket(guest, setting))).toBe('ok');
    await putPolicy(skep, domain, allow(GUEST, 'CreateBucket'), deny(GUEST, action));
    expect(await outcome(newBucket(guest, setting))).toBe('403 AccessDenied');
    expect(await outcome(newBucket(guest, { ACL: 'private' }))).toBe('ok');
  });
});
