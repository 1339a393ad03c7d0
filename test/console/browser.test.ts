import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { openConsole, startBrowser } from '../support/browser.ts';
import { clientOf } from '../support/http.ts';
import { lacks } from '../support/prerequisites.ts';
import { eventually, PASSWORD, startSkep } from '../support/skep.ts';

const MARKUP = '<img src=x onerror=alert(1)>';
const BUCKET = 'acme/acme.example/photos';
const IN_DOMAIN = 'domain=acme.example';

// One operator's day: each test goes on from the one before.
describe.skipIf(lacks('chromium', 'chromium'))('the console in Chromium', () => {
  let skep, other, browser, ui;
  const content = randomBytes(3 * 1024 * 1024);

  beforeAll(async () => {
    [skep, other, browser] = await Promise.all([
      startSkep(),
      startSkep({ args: ['--name', 'other', '--nodes', '2'], set: { 'node.restartSeconds': 600 } }),
      startBrowser(),
    ]);
    // Inside a tenant that has users of its own, a plain name would mean one of those.
    const user = `admin@:${PASSWORD}`;
    Object.assign(skep, {
      manage: clientOf(`${skep.run.admin}/_admin/manage`, { user }),
      scsp: clientOf(skep.run.scsp, { user }),
    });
    other.scsp = clientOf(other.run.scsp, { user });
    ui = await openConsole(browser, skep);
  });
  afterEach(() => expect(ui.troubles).toEqual([]));
  afterAll(() => Promise.all([browser?.close(), skep?.remove(), other?.remove()]));

  async function downloaded(button) {
    const [download] = await Promise.all([ui.page.waitForEvent('download'), button.click()]);
    return { name: download.suggestedFilename(), bytes: readFileSync(await download.path()) };
  }
  async function search(text) {
    await ui.page.getByRole('searchbox').fill(text);
    await ui.page.keyboard.press('Enter');
  }
  const step = (title) => ui.page.getByRole('button', { name: title }).click();
  const listed = (names) =>
    eventually(async () => expect(await ui.page.locator('main > .card td .named').allInnerTexts()).toEqual(names));

  it("shows the server's message for a wrong password, and signs in without a cookie", async () => {
    await ui.submit('Sign in', { User: 'admin', Password: 'wrong' }, ui.page);
    await ui.sees('The user name or password is wrong.');
    await ui.signIn();
    await ui.sees('Online');
    expect(await ui.page.context().cookies()).toEqual([]);
  });

  it('leads from nothing to a tenant with a bucket, a key, a quota and a replica', async () => {
    await ui.button('New tenant').click();
    await ui.submit('Create tenant', { Name: 'no spaces' });
    await ui.sees('is not a valid tenant name', ui.dialog);
    await ui.submit('Create tenant', { Name: 'acme', Owner: 'alice', "Owner's password": 'pässword' });
    await step('Add a domain');
    await ui.submit('Create domain', { Name: 'acme.example' });
    await step('Add a bucket');
    await ui.submit('Create bucket', { Name: 'photos', 'Keep old versions of objects': true });
    await step('Make a key');
    await ui.submit('Create key', { 'For the user': 'alice', 'Your password': PASSWORD });
    const key = await ui.dialog.getByLabel('Access key', { exact: true }).inputValue();
    await ui.submit('Done');
    await step('Set a quota');
    await ui.submit('Save limit', { Limit: '2 GiB' });
    await step('Add a replica');
    await ui.submit('Create replica', {
      'SCSP address of the other cluster': other.run.scsp,
      'Their password': PASSWORD,
    });
    await ui.page.getByText('Get started').waitFor({ state: 'detached' });

    expect((await skep.manage('GET', `/tenants/acme/tokens/${key}`)).json()).toMatchObject({
      owner: 'alice+acme',
      s3: true,
    });
    expect((await skep.manage('GET', '/tenants/acme/quota')).json().storage).toMatchObject({
      limit: 2 ** 31,
      statePastLimit: 'nowrite',
    });
    await eventually(async () => expect((await other.scsp('GET', `/photos?${IN_DOMAIN}`)).status).toBe(200));
  });

  it('uploads a file, finds it by metadata, and downloads it', async () => {
    await ui.link('acme.example').click();
    await ui.link('photos').click();
    await ui.sees('This bucket is empty');
    await ui.upload('cat é.html', content, { Folder: 'pets', Metadata: 'color=rötlich' });
    await ui.sees('Uploaded 1 of 1');
    await ui.button('Close uploads').click();
    await skep.scsp('POST', `/photos/pets/dog?${IN_DOMAIN}`, { body: 'dog', headers: { 'X-Color-Meta': 'brown' } });
    await listed(['pets/']);
    await search('color=rötlich');
    await listed(['pets/cat é.html']);
    const { name, bytes } = await downloaded(ui.button('Download pets/cat é.html'));
    expect([name, bytes.equals(content)]).toEqual(['cat é.html', true]);
    await search('color=green');
    await ui.sees('Nothing matches');
  });

  it('replaces an object only when told to, and keeps its versions', async () => {
    await ui.visit(`objects/${BUCKET}?prefix=pets/`);
    await ui.upload('dog', 'new dog');
    await ui.sees('That name is taken.');
    await ui.button('Close uploads').click();
    await ui.upload('dog', 'new dog', { 'Replace objects that have the same name': true });
    await ui.sees('Uploaded 1 of 1');
    await ui.button('Close uploads').click();
    await ui.link('dog').click();
    const older = ui.dialog.getByRole('button', { name: 'Download the version' }).nth(1);
    expect((await downloaded(older)).bytes.toString()).toBe('dog');

    await ui.submit('Delete');
    await ui.submit('Delete object');
    await listed(['cat é.html']);
    await ui.link('Deleted', ui.page.getByRole('main')).click();
    await ui.link('dog').click();
    await ui.submit('Undo delete');
    await ui.sees('current', ui.dialog);
    expect((await skep.scsp('GET', `/photos/pets/dog?${IN_DOMAIN}`)).text).toBe('new dog');
  });

  it('shows markup in names and metadata as text, and reaches the name ..', async () => {
    await skep.scsp('POST', `/photos/${encodeURIComponent(MARKUP)}?${IN_DOMAIN}`, {
      body: MARKUP,
      headers: { 'X-Note-Meta': MARKUP, 'Content-Type': 'text/html' },
    });
    await skep.scsp('POST', `/photos/..?${IN_DOMAIN}`, { body: 'dots' });
    await ui.visit(`objects/${BUCKET}`);
    await listed(['..', MARKUP, 'pets/']);
    expect((await downloaded(ui.button('Download ..'))).bytes.toString()).toBe('dots');
    await ui.link(MARKUP).click();
    await ui.sees(MARKUP, ui.dialog.locator('dd'));
    expect(await ui.page.locator('main img').count()).toBe(0);
    await ui.page.keyboard.press('Escape');
    await ui.page.waitForURL((url) => !url.hash.includes('object='));
  });

  it('draws the upload in a chart, and exports it as CSV', async () => {
    await ui.visit('usage/acme?metric=bytesIn');
    const chart = ui.page.getByRole('img', { name: 'Uploaded by hour: highest 3 MiB' });
    const barPixels = (canvas) => {
      const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
      return data.filter((red, at) => at % 4 === 0 && red > 200 && data[at + 2] < 50).length;
    };
    await eventually(async () => expect(await chart.locator('canvas').evaluate(barPixels)).toBeGreaterThan(1000));
    const csv = (await downloaded(ui.button('Export CSV'))).bytes.toString();
    expect(csv).toMatch(/^\W?tenant,timestamp,bytesIn/);
    expect(csv).toMatch(/^acme,[^,]+,3145\d{3}/m);
  });

  it('deletes the bucket, and restores it with one click', async () => {
    const status = async () => (await skep.scsp('GET', `/photos/pets/dog?${IN_DOMAIN}`)).status;
    await ui.visit(`settings/${BUCKET}`);
    await ui.button('Delete bucket').click();
    await ui.submit('Delete bucket');
    await ui.sees('No buckets yet');
    expect(await status()).toBe(404);
    await ui.link('Deleted', ui.page.getByRole('main')).click();
    await ui.button('Restore photos').click();
    await ui.sees('Nothing is deleted');
    expect(await status()).toBe(200);
  });

  it('edits a policy, explains it and shows its findings', async () => {
    await ui.visit(`policy/${BUCKET}`);
    await ui.submit('Explain', { Resource: '/photos/pets/dog' }, ui.page);
    await ui.sees('No policy allows it');
    await ui.submit('Save', { 'policy.json': '{"Statement": {"Effect": "Maybe"}}' }, ui.page);
    await ui.sees('Effect', ui.page.getByRole('alert'));
    await ui.button('Discard changes').click();
    await ui.button('Anyone downloads').click();
    await ui.button('Save').click();
    await ui.sees('"public"', ui.page.getByRole('region', { name: 'Findings' }));
    await ui.button('Explain').click();
    await ui.sees('Statement "public" of the bucket policy allows it');
  });

  it('changes a setting, and shows why a value is refused', async () => {
    await ui.visit('settings');
    await ui.button('Edit gateway.auditFiles').click();
    await ui.submit('Save', { Value: '0' });
    await ui.sees('gateway.auditFiles cannot be "0"');
    await ui.submit('Save', { Value: '7' });
    await ui.sees('Changed gateway.auditFiles');
    expect((await skep.admin('GET', '/api/storage/clusters/skep/settings/gateway.auditFiles')).json().value).toBe(7);
  });

  it('shows why a feed is blocked, and gets it going again', async () => {
    const feed = ui.page.getByRole('region', { name: 'acme replica' });
    const setPassword = async (password) => {
      await ui.button('Edit acme replica').click();
      await ui.submit('Save', { 'Their password': password });
      await ui.dialog.waitFor({ state: 'detached' });
    };
    await ui.visit('feeds');
    await setPassword('wrong');
    await skep.scsp('POST', `/photos/late?${IN_DOMAIN}`, { body: 'late' });
    await ui.sees('Blocked', feed);
    await ui.button('Retry acme replica').click();
    await ui.sees('Retrying "acme replica"');
    await setPassword(PASSWORD);
    await ui.sees('Up to date', feed);
    await eventually(async () => expect((await other.scsp('GET', `/photos/late?${IN_DOMAIN}`)).text).toBe('late'));
  });

  it('pages through a long folder, and restores a bucket whose name is taken under another', async () => {
    const bucket = '/tenants/acme/domains/acme.example/buckets/many';
    await skep.manage('PUT', bucket);
    const names = Array.from({ length: 102 }, (_, index) => `a+b, 100% ${1000 + index}`);
    await Promise.all(names.map((name) => skep.scsp('POST', `/many/${encodeURIComponent(name)}?${IN_DOMAIN}`)));
    await skep.manage('DELETE', `${bucket}?recursive=yes`);
    await skep.manage('PUT', bucket);
    await ui.visit('deleted/acme');
    await ui.button('Restore many').click();
    await ui.submit('Restore');
    await ui.sees('Nothing is deleted');
    await ui.visit('objects/acme/acme.example/many-restored');
    await listed(names.slice(0, 100));
    await ui.button('Next').click();
    await listed(names.slice(100));
  });

  it('adds and removes a user, overrides a quota and revokes a key', async () => {
    await ui.visit('users/acme');
    await ui.button('New user').click();
    await ui.submit('Create user', { Name: 'bob', Password: 'secret', Groups: 'readers, writers' });
    await ui.sees('readers, writers');
    await ui.button('Remove bob').click();
    await ui.submit('Remove user');
    await listed(['alice']);

    await ui.visit('quotas/acme');
    await ui.button('Override Storage').click();
    await ui.submit('Override', { Meanwhile: { choose: 'read' } });
    await ui.sees('Read only');
    await ui.button('End override of Storage').click();
    await ui.button('Override Storage').waitFor();

    await ui.visit('keys/acme/acme.example');
    await ui.page.getByRole('button', { name: 'Revoke' }).click();
    await ui.submit('Revoke');
    await ui.sees('No keys yet');
  });

  it('fits every page on a phone, and asks no other address for anything', async () => {
    await ui.page.setViewportSize({ width: 360, height: 700 });
    const pages = ['overview', 'contents', 'usage', 'users', 'keys', 'policy', 'feeds', 'jobs', 'deleted', 'settings'];
    for (const page of [...pages, 'contents/acme', 'quotas/acme', `objects/${BUCKET}`]) {
      await ui.visit(page);
      await ui.page.waitForFunction(
        () => document.querySelector('main .card') && !document.querySelector('[aria-busy]'),
      );
      const state = await ui.page.evaluate(() => [
        document.documentElement.scrollWidth,
        document.querySelector('[role=alert]')?.textContent,
      ]);
      expect([page, ...state]).toEqual([page, 360, undefined]);
    }
    await ui.page.setViewportSize({ width: 1280, height: 720 });
    expect(new Set(ui.requests.map((url) => new URL(url).origin))).toEqual(new Set([skep.run.admin, skep.run.scsp]));
  });

  it("revokes the token on signing out, and shows a tenant's owner that tenant alone", async () => {
    await skep.manage('PUT', '/tenants/rival');
    await ui.button('Sign out').click();
    await ui.button('Sign in').waitFor();
    expect((await skep.manage('GET', '/tokens')).json()).toEqual([]);
    await ui.signIn('alice', 'pässword', 'acme');
    const menu = await ui.page.getByRole('navigation', { name: 'Main' }).getByRole('link').allInnerTexts();
    expect(menu).toEqual(['Domains', 'Usage', 'Quotas', 'Users', 'Keys', 'Policy', 'Deleted', 'Settings']);
    for (const elsewhere of ['contents/rival', 'overview']) {
      await ui.visit(elsewhere);
      await listed(['acme.example']);
      expect(await ui.page.locator('body').innerText()).not.toContain('rival');
    }
    await ui.visit(`objects/${BUCKET}?prefix=pets/`);
    await listed(['cat é.html', 'dog']);
  });

  it('asks for the password again when the session is revoked', async () => {
    const [{ id }] = (await skep.manage('GET', '/tenants/acme/tokens')).json();
    await skep.manage('DELETE', `/tenants/acme/tokens/${id}`);
    await ui.link('photos/').click();
    await ui.sees('Your session has ended');
  });

  it('browses a cluster of several nodes, and goes on when one is killed', async () => {
    await ui.page.close();
    ui = await openConsole(browser, other);
    await ui.signIn();
    await ui.visit(`objects/${BUCKET}`);
    await ui.upload('here', 'made here');
    await ui.link('here').waitFor();
    process.kill(other.run.nodes[0].pid, 'SIGKILL');
    await ui.link('pets/').click();
    await listed(['cat é.html', 'dog']);
    await ui.visit('overview');
    await ui.sees('Offline');
  });
});
