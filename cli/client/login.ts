import type { Command } from 'commander';
import { withExamples } from '../command-line.ts';
import { apiAt, basicLogin, cleanUrl, DEFAULT_URL, pathOf } from './api.ts';
import { plain } from './render.ts';
import { askSecret } from './terminal.ts';

async function logIn(address: string | undefined, options: { user?: string; days: string }): Promise<void> {
  const url = cleanUrl(address ?? (process.env.SKEP_URL || DEFAULT_URL));
  const user = options.user ?? (process.env.SKEP_USER || 'admin');
  const api = apiAt(url, basicLogin(user, process.env.SKEP_PASSWORD || (await askSecret(`The password of ${user}`))));
  const me = await api<{ user: string; home: { tenant?: string; domain?: string } }>('GET', `${pathOf()}/whoami`);
  const home = pathOf([me.home.tenant, me.home.domain].join('/'));
  const { token, expiration } = await api<{ token: string; expiration: string }>('POST', `${home}/tokens`, {
    query: { setcookie: 'false' },
    headers: { 'X-User-Token-Expires-Meta': `+${options.days}` },
  });
  await (await import('./login-file.ts')).saveLogin({ url, user: me.user, token, home });
  console.log(`Logged in to ${url} as ${plain(me.user)}, until ${expiration}.`);
}

async function logOut(): Promise<void> {
  const { readLogin, removeLogin } = await import('./login-file.ts');
  const saved = await readLogin();
  if (!saved) return console.log('You are not logged in.');
  await removeLogin();
  await apiAt(saved.url, `Bearer ${saved.token}`)('DELETE', `${saved.home}/tokens/${saved.token}`).then(
    () => console.log(`Logged out of ${saved.url}.`),
    (error: Error) => console.log(`Forgot the login, but could not revoke its token: ${error.message}`),
  );
}

export function addLoginCommands(program: Command): void {
  withExamples(
    program.command('login [url]'),
    'skep login',
    'skep login https://skep.example.com:8091 --user alice+acme',
  )
    .description(
      `Log in to an admin port (default: SKEP_URL, or ${DEFAULT_URL}), and keep a token for the other commands`,
    )
    .option('--user <name>', 'a root user, or name+tenant (default: SKEP_USER, or admin)')
    .option('--days <n>', 'how long the login lasts', '7')
    .action(logIn);
  withExamples(program.command('logout'), 'skep logout')
    .description('Revoke the saved token, and forget it')
    .action(logOut);
}
