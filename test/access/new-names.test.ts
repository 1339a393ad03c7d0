import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { startInProcess } from '../support/in-process.ts';
import { ANONYMOUS, allow, asRoot, deny, login, makeTenant, must, putPolicy } from './fixtures.ts';

let skep, manage, acme;
beforeAll(async () => {
  skep = await startInProcess();
  manage = asRoot(skep);
  acme = await makeTenant(skep, 'acme', ['ann']);
});
afterAll(() => skep.remove());
beforeEach(async () => {
  for (const context of [acme.domain, acme.bucket]) await putPolicy(skep, context);
});

const [ANN, RESCUER] = [{ user: login('ann+acme') }, { user: login('!admin@') }];
const hide = (resource) => deny(ANONYMOUS, 'GetObject', resource);
const hideAllBut = (NotResource) => ({ ...hide(), Resource: undefined, NotResource });

/** The status of renaming the bucket b to new. A rename that goes through is undone. */
async function rename(who = ANN) {
  const { status } = await acme.scsp('COPY', '/b?newname=new', who);
  if (status === 201) await must(acme.scsp('COPY', '/new?newname=b', RESCUER));
  return status;
}

test.each([
  [409, hide('/b/secret/*')],
  [409, hide('arn:aws:s3:::b')],
  [409, hide('/?/secret/*')],
  [409, hide('/b*')],
  [409, hide('*b/secret')],
  [409, hide(['/b/secret/*', '/new/other/*'])],
  [409, hide(['/b*', '/new/*'])],
  [409, hideAllBut('/new/*')],
  [201, hide(['/b/secret/*', '/new/secret/*'])],
  [201, hide(['/b/secret/*', '/new/*'])],
  [201, hide(['/b*', '/new', '/new/*'])],
  [201, hide(['*', '/*/secret/*'])],
  [201, hide('*.jpg')],
  [201, hide(['/b2/*', '/c/*', '/new/*'])],
  [201, hideAllBut('/b/open/*')],
  [201, allow(ANONYMOUS, 'GetObject', '/b/*')],
])('a rename is %i under %j', async (status, statement) => {
  await putPolicy(skep, acme.domain, statement);
  expect(await rename()).toBe(status);
});

test("a rename shows nothing that the bucket's policy hides, and !admin@ can force one", async () => {
  await must(acme.scsp('POST', '/b/secret/a', { body: 'hidden' }));
  const open = allow(ANONYMOUS, 'GetObject', '*');
  await putPolicy(skep, acme.bucket, open, { ...hide('/b/secret/*'), Sid: 'hide' });
  expect((await acme.scsp('COPY', '/b?newname=new')).headers['castor-system-error-text']).toContain(
    'Statement "hide" of the bucket policy would deny less under the name "new" than under "b".',
  );
  expect(await rename(RESCUER)).toBe(201);
  await putPolicy(skep, acme.bucket, open, hide(['/b/secret/*', '/new/secret/*']));
  await must(acme.scsp('COPY', '/b?newname=new'));
  expect((await acme.scsp('GET', '/new/secret/a', { user: null })).status).toBe(401);
  await must(acme.scsp('COPY', '/new?newname=b'));
});

test('a restore or a rename by UUID is held to the same, and to a Deny of making the new name', async () => {
  const { uuid } = (await manage('GET', acme.bucket)).json();
  const admin = { user: login('admin@'), headers: { 'Content-Type': 'application/castorcontext' } };
  await putPolicy(skep, acme.domain, hide(['/b/*', '/taboo/*']), deny({ user: '*' }, 'CreateBucket', '/taboo'));
  expect((await acme.scsp('COPY', `/new?admin&aliasuuid=${uuid}`, admin)).status).toBe(409);
  await must(acme.scsp('DELETE', '/b?recursive'));
  const restore = async (query) => (await manage('POST', `${acme.tenant}/deleted/${uuid}/restore${query}`, ANN)).status;
  expect((await acme.scsp('POST', `/new?admin&recreatecid=${uuid}`, admin)).status).toBe(409);
  expect([await restore('?newname=new'), await restore('?newname=taboo'), await restore('')]).toEqual([409, 403, 200]);
});

test('only an administrator gives a domain one of the names in s3.hosts', async () => {
  const domains = `${acme.tenant}/domains`;
  await must(manage('PUT', `${domains}/spare.test`, ANN));
  const { uuid } = (await manage('GET', `${domains}/spare.test`)).json();
  for (const name of ['localhost', 'LocalHost.']) {
    expect((await manage('PUT', `${domains}/${name}`, ANN)).status).toBe(403);
    expect((await acme.scsp('COPY', `/?domain=spare.test&newname=${name}`)).status).toBe(401);
  }
  await must(manage('DELETE', `${domains}/spare.test?recursive`, ANN));
  expect((await manage('POST', `${acme.tenant}/deleted/${uuid}/restore?newname=localhost`, ANN)).status).toBe(403);
  expect((await manage('PUT', `${domains}/acme.localhost`, ANN)).status).toBe(201);
  expect((await manage('PUT', `${domains}/localhost`)).status).toBe(201);
});
