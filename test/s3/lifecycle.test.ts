import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { DAY } from '../../shared/clock.ts';
import { startInProcess } from '../support/in-process.ts';
import { keyPair, newBucket, newUser, outcome, sdkFor, textOf } from '../support/s3.ts';
import { eventually } from '../support/skep.ts';

let skep;
let s3;

/** A client whose clock follows Skep's. */
function clientFor(keys) {
  const client = sdkFor(skep, keys);
  Object.defineProperty(client.config, 'systemClockOffset', { get: () => skep.clock.now() - Date.now(), set() {} });
  return client;
}

beforeAll(async () => {
  skep = await startInProcess();
  // At noon, no test can straddle the midnight that days are rounded to.
  skep.clock.advance(1.5 * DAY - (skep.clock.now() % DAY));
  s3 = clientFor(await keyPair(skep));
});
afterAll(() => skep.remove());

async function after(days) {
  await skep.drain();
  skep.clock.advance(days * DAY);
  expect((await skep.manage('POST', '/maintenance/lifecycle')).status).toBeLessThan(300);
  await skep.drain();
}

const setRules = (Bucket, ...rules) =>
  s3.putBucketLifecycleConfiguration({
    Bucket,
    LifecycleConfiguration: { Rules: rules.map((rule) => ({ Status: 'Enabled', Filter: {}, ...rule })) },
  });
const put = (Bucket, Key, more) => s3.putObject({ Bucket, Key, Body: 'body', ...more });
const inDays = (days) => new Date(Math.floor(skep.clock.now() / 1000) * 1000 + days * DAY);

async function contents(Bucket) {
  const { Versions = [], DeleteMarkers = [] } = await s3.listObjectVersions({ Bucket });
  return [...Versions.map(({ Key }) => Key), ...DeleteMarkers.map(({ Key }) => `${Key} marker`)];
}

async function versionedBucket() {
  const Bucket = await newBucket(s3);
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
  return Bucket;
}

describe('lifecycle rules', () => {
  it('expire what every part of a filter matches, at the midnight that they announce', async () => {
    const Bucket = await newBucket(s3);
    const And = { Prefix: 'logs/', Tags: [{ Key: 'a', Value: '1' }], ObjectSizeGreaterThan: 3, ObjectSizeLessThan: 5 };
    const rules = [
      { ID: 'old logs', Status: 'Enabled', Filter: { And }, Expiration: { Days: 2 } },
      { ID: 'off', Status: 'Disabled', Filter: { Prefix: '' }, Expiration: { Days: 1 } },
    ];
    await setRules(Bucket, ...rules);
    expect((await s3.getBucketLifecycleConfiguration({ Bucket })).Rules).toEqual(rules);
    const { Expiration } = await put(Bucket, 'logs/goes', { Tagging: 'a=1&b=2' });
    const midnight = new Date(Math.ceil(skep.clock.now() / DAY + 2) * DAY);
    expect(Expiration).toBe(`expiry-date="${midnight.toUTCString()}", rule-id="old%20logs"`);
    await put(Bucket, 'logs/large', { Tagging: 'a=1', Body: '12345' });
    await put(Bucket, 'logs/small', { Tagging: 'a=1', Body: '123' });
    await put(Bucket, 'logs/tagged', { Tagging: 'a=2' });
    await put(Bucket, 'other', { Tagging: 'a=1' });
    await after(2);
    expect(await contents(Bucket)).toHaveLength(5);
    await after(1);
    expect(await contents(Bucket)).toEqual(['logs/large', 'logs/small', 'logs/tagged', 'other']);
    const audited = () =>
      readFileSync(join(skep.folder, 'audit.log'), 'utf8')
        .split('\n')
        .filter((line) => line.includes('lifecycle:yes'));
    await eventually(() => expect(audited()).toEqual([expect.stringMatching(/ S3 DELETE .*goes /)]), 20);
  });

  it('start at once, and reach every one of 1,233 objects', async () => {
    const Bucket = await newBucket(s3);
    for (let start = 0; start < 1233; start += 137) {
      await Promise.all(Array.from({ length: 137 }, (_, index) => skep.scsp('POST', `/${Bucket}/${start + index}`)));
    }
    await skep.scsp('POST', `/${Bucket}/held`, { headers: { Lifepoint: '[] deletable=no' } });
    expect(await contents(Bucket)).toHaveLength(1000);
    await setRules(Bucket, { Expiration: { Date: new Date('2020-01-01') } });
    await skep.drain();
    expect(await contents(Bucket)).toEqual(['held']);
  });

  it('do nothing once they are replaced or removed', async () => {
    const [replaced, removed] = [await newBucket(s3), await newBucket(s3)];
    for (const Bucket of [replaced, removed]) {
      await put(Bucket, 'k');
      await setRules(Bucket, { Expiration: { Days: 1 } });
    }
    await skep.drain();
    skep.clock.advance(2 * DAY);
    await skep.manage('POST', '/maintenance/lifecycle');
    await setRules(replaced, { Expiration: { Days: 900 } });
    await s3.deleteBucketLifecycle({ Bucket: removed });
    await after(0);
    expect([await contents(replaced), await contents(removed)]).toEqual([['k'], ['k']]);
  });

  it('hide a versioned object, remove it when it has been noncurrent, and then its marker', async () => {
    const Bucket = await versionedBucket();
    await put(Bucket, 'k');
    await setRules(Bucket, { Expiration: { Days: 1 }, NoncurrentVersionExpiration: { NoncurrentDays: 3 } });
    await after(2);
    expect(await contents(Bucket)).toEqual(['k', 'k marker']);
    await after(3);
    expect(await contents(Bucket)).toEqual(['k', 'k marker']);
    await after(1);
    expect(await contents(Bucket)).toEqual([]);
  });

  it('keep the newest noncurrent versions of a name that spans pages', async () => {
    const Bucket = await versionedBucket();
    for (let start = 0; start < 495; start += 99) {
      await Promise.all(Array.from({ length: 99 }, (_, index) => skep.scsp('POST', `/${Bucket}/a${start + index}`)));
    }
    for (let count = 1; count <= 12; count++) await put(Bucket, 'k', { Body: 'x'.repeat(count) });
    await setRules(Bucket, { NoncurrentVersionExpiration: { NoncurrentDays: 1, NewerNoncurrentVersions: 6 } });
    await after(2);
    const { Versions } = await s3.listObjectVersions({ Bucket, Prefix: 'k' });
    expect(Versions.map(({ Size }) => Size)).toEqual([12, 11, 10, 9, 8, 7, 6]);
  });

  it('abort uploads that were left', async () => {
    const Bucket = await newBucket(s3);
    await setRules(Bucket, { Filter: { Prefix: 'tmp/' }, AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 } });
    await Promise.all(
      ['kept', ...Array(101).fill('tmp/k')].map((Key) => skep.scsp('POST', `/${Bucket}/${Key}?uploads`)),
    );
    const open = async () => (await s3.listMultipartUploads({ Bucket })).Uploads.map(({ Key }) => Key);
    await after(1);
    expect(await open()).toHaveLength(102);
    expect((await s3.createMultipartUpload({ Bucket, Key: 'tmp/new' })).AbortDate).toBeInstanceOf(Date);
    await after(1);
    expect(await open()).toEqual(['kept', 'tmp/new']);
  });

  it.each([
    [{ Expiration: { Days: 0 } }, '400 InvalidArgument'],
    [{ Expiration: { Date: new Date('2030-01-01T12:00Z') } }, '400 InvalidArgument'],
    [{ Expiration: { Days: 1, ExpiredObjectDeleteMarker: true } }, '400 MalformedXML'],
    [{ Expiration: { Days: 1 }, Filter: { Prefix: 'a', ObjectSizeLessThan: 9 } }, '400 MalformedXML'],
    [{ Transitions: [{ Days: 1, StorageClass: 'GLACIER' }] }, '501 NotImplemented'],
    [{}, '400 InvalidRequest'],
  ])('are refused if they say %j', async (rule, expected) => {
    expect(await outcome(setRules(await newBucket(s3), rule))).toBe(expected);
  });
});

describe('object lock', () => {
  const lockedBucket = () => newBucket(s3, { ObjectLockEnabledForBucket: true });

  it('holds a version against every way of deleting it, until its time', async () => {
    const Bucket = await lockedBucket();
    const Rule = { DefaultRetention: { Mode: 'COMPLIANCE', Days: 10 } };
    await s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: { ObjectLockEnabled: 'Enabled', Rule } });
    await skep.scsp('POST', `/${Bucket}/k`, { body: 'kept' });
    const { VersionId, ObjectLockMode } = await s3.headObject({ Bucket, Key: 'k' });
    expect(ObjectLockMode).toBe('COMPLIANCE');
    const version = { Bucket, Key: 'k', VersionId, BypassGovernanceRetention: true };
    const retain = (Mode, days) =>
      outcome(s3.putObjectRetention({ ...version, Retention: Mode ? { Mode, RetainUntilDate: inDays(days) } : {} }));
    expect([await retain('COMPLIANCE', 5), await retain('GOVERNANCE', 20), await retain()]).toEqual(
      Array(3).fill('403 AccessDenied'),
    );
    expect(await retain('COMPLIANCE', 11)).toBe('ok');
    expect(await outcome(s3.deleteObject(version))).toBe('403 AccessDenied');
    const many = await s3.deleteObjects({ ...version, Delete: { Objects: [{ Key: 'k', VersionId }] } });
    expect(many.Errors).toMatchObject([{ Code: 'AccessDenied' }]);
    expect((await skep.scsp('DELETE', `/${Bucket}/k?version=${VersionId}`)).status).toBe(403);
    expect(await outcome(s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Suspended' } }))).toBe(
      '409 InvalidBucketState',
    );
    await setRules(Bucket, { Expiration: { Days: 1 }, NoncurrentVersionExpiration: { NoncurrentDays: 1 } });
    for (const days of [2, 8]) await after(days);
    expect(await contents(Bucket)).toEqual(['k', 'k marker']);
    expect(await textOf(s3, version)).toBe('kept');
    await after(2);
    expect(await contents(Bucket)).toEqual([]);
  });

  it('holds a version against the deletion of its bucket, until its time', async () => {
    const Bucket = await lockedBucket();
    await put(Bucket, 'free');
    await put(Bucket, 'locked', { ObjectLockMode: 'GOVERNANCE', ObjectLockRetainUntilDate: inDays(5) });
    expect((await skep.scsp('DELETE', `/${Bucket}?recursive=now`)).status).toBe(200);
    const deleted = async () => (await skep.manage('GET', '/deleted')).json().filter(({ name }) => name === Bucket);
    await after(4);
    expect(await deleted()).toMatchObject([{ state: 'held', progress: { objectsLeft: 1 } }]);
    await after(2);
    expect(await deleted()).toEqual([]);
  });

  it('yields GOVERNANCE only to a caller who asks and may, and a legal hold to nobody', async () => {
    const Bucket = await lockedBucket();
    const clerk = clientFor(await newUser(skep, 'clerk'));
    const Statement = {
      Effect: 'Allow',
      Principal: { user: 'clerk' },
      Action: ['PutObject', 'DeleteObject'],
      Resource: '*',
    };
    await s3.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Statement: [Statement] }) });
    const lock = { ObjectLockMode: 'GOVERNANCE', ObjectLockRetainUntilDate: inDays(1) };
    expect(await outcome(clerk.putObject({ Bucket, Key: 'k', Body: 'x', ...lock }))).toBe('403 AccessDenied');
    const { VersionId } = await put(Bucket, 'k', { ...lock, ObjectLockLegalHoldStatus: 'ON' });
    const remove = (client, BypassGovernanceRetention) =>
      outcome(client.deleteObject({ Bucket, Key: 'k', VersionId, BypassGovernanceRetention }));
    expect(await remove(s3, true)).toBe('403 AccessDenied');
    await s3.putObjectLegalHold({ Bucket, Key: 'k', LegalHold: { Status: 'OFF' } });
    expect([await remove(clerk, true), await remove(s3, false), await remove(s3, true)]).toEqual([
      '403 AccessDenied',
      '403 AccessDenied',
      'ok',
    ]);
  });
});
