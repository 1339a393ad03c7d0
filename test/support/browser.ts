import { chromium } from 'playwright-core';
import { findProgram } from './prerequisites.ts';
import { PASSWORD } from './skep.ts';

/** Debian's Chromium, which can reach nothing but this machine. */
export const startBrowser = () =>
  chromium.launch({
    executablePath: findProgram('chromium'),
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });

/** The console in a tab of its own. `troubles` gathers script errors, refusals by the page's policy, and alerts. */
export async function openConsole(browser, skep, options = {}) {
  const context = await browser.newContext({ locale: 'en-GB', timezoneId: 'UTC', ...options });
  context.setDefaultTimeout(45_000);
  const page = await context.newPage();
  const [troubles, requests] = [[], []];
  page.on('pageerror', (error) => troubles.push(error.message));
  page.on(
    'console',
    (message) => /Content Security Policy|Trusted/i.test(message.text()) && troubles.push(message.text()),
  );
  page.on('dialog', (dialog) => {
    troubles.push(`${dialog.type()}: ${dialog.message()}`);
    return dialog.dismiss();
  });
  page.on('request', (request) => requests.push(request.url()));
  await page.goto(skep.run.admin);

  const named =
    (role) =>
    (name, within = page) =>
      within.getByRole(role, { name, exact: true });
  const [button, link] = [named('button'), named('link')];
  const dialog = page.getByRole('dialog').last();

  /** Fills in fields by their labels, and presses a button. */
  async function submit(label, fields = {}, within = dialog) {
    for (const [name, value] of Object.entries(fields)) {
      const field = within.getByLabel(name, { exact: true });
      await (typeof value === 'boolean'
        ? field.setChecked(value)
        : value.choose
          ? field.selectOption(value.choose)
          : field.fill(value));
    }
    await button(label, within).click();
  }

  return {
    page,
    troubles,
    requests,
    button,
    link,
    dialog,
    submit,
    sees: (text, within = page) => within.getByText(text).first().waitFor(),
    visit: (fragment) => page.goto(`${skep.run.admin}/#/${fragment}`),
    async signIn(User = 'admin', Password = PASSWORD, Tenant = '') {
      await submit('Sign in', { User, Password, Tenant }, page);
      await page.locator('.shell').waitFor();
    },
    async upload(name, content, fields = {}) {
      const [chooser] = await Promise.all([page.waitForEvent('filechooser'), button('Upload files').click()]);
      await chooser.setFiles({ name, mimeType: 'text/html', buffer: Buffer.from(content) });
      await submit('Upload', fields);
    },
  };
}
