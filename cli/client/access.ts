import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { listAll, pathOf, segment } from './api.ts';
import type { ClientCommand, Options } from './command.ts';
import { askSecret } from './terminal.ts';

const realmPath = (place: string | undefined): string => pathOf(place, [0, 1, 2]);
const userPath = ([place, name]: (string | undefined)[]): string => `${realmPath(place)}/users/${segment(name)}`;

export const USER_COMMANDS: ClientCommand[] = [
  {
    usage: 'list [place]',
    description: 'List the local users of the cluster, a tenant or a domain',
    examples: ['', 'acme'],
    columns: ['user', 'groups'],
    run: (api, [place]) => api('GET', `${realmPath(place)}/users`),
  },
  {
    usage: 'set <place> <name>',
    description:
      'Add a user, or change their password or groups. The password is asked for, or read from standard input',
    examples: ['acme alice --groups ops,billing', '/ bob'],
    options: { '--groups <names>': 'their groups, with commas between', '--keep-password': 'change only the groups' },
    async run(api, args, { groups, keepPassword }) {
      const path = userPath(args);
      const password = keepPassword ? undefined : await askSecret(`The new password of ${args[1]}`);
      return api('PUT', path, { json: { password, groups: groups?.split(',').filter(Boolean) } });
    },
  },
  {
    usage: 'remove <place> <name>',
    description: 'Remove a user, and end their tokens',
    examples: ['acme alice'],
    run: (api, args) => api('DELETE', userPath(args)),
  },
];

export const TOKEN_COMMANDS: ClientCommand[] = [
  {
    usage: 'create [place]',
    description:
      'Make a token, or an S3 key pair, that works in the cluster, a tenant or a domain. It asks for your password, as a login cannot make what outlives it',
    needsPassword: true,
    examples: ['acme --expires +30', 'acme/files.acme.test --s3'],
    options: {
      '--s3': 'make an S3 key pair: the token is the access key',
      '--expires <when>': '+DAYS, a date or a time',
      '--owner <user>': 'whose it is, if you administer tokens',
    },
    columns: ['token', 'secret', 'owner', 'scope', 'expiration'],
    run: (api, [place], { s3, expires, owner }) =>
      api('POST', `${realmPath(place)}/tokens`, {
        query: { setcookie: 'false' },
        headers: {
          'X-User-Secret-Key-Meta': s3 && randomBytes(20).toString('hex'),
          'X-User-Token-Expires-Meta': expires,
          'X-Owner-Meta': owner,
        },
      }),
  },
  {
    usage: 'list [place]',
    description: 'List tokens and S3 keys',
    examples: ['acme'],
    columns: ['id', 'owner', 's3', 'creation', 'expiration'],
    run: (api, [place]) => listAll(api, `${realmPath(place)}/tokens`, 'id'),
  },
  {
    usage: 'revoke <place> <token-or-id>',
    description: 'Revoke a token',
    examples: ['acme 0123456789abcdef0123456789abcdef'],
    run: (api, [place, token]) => api('DELETE', `${realmPath(place)}/tokens/${segment(token)}`),
  },
];

const WHICH = { '--idsys': 'the identity document, not the policy' };
const documentPath = (place: string | undefined, { idsys }: Options): string =>
  `${pathOf(place)}/etc/${idsys ? 'idsys' : 'policy'}.json`;

export const POLICY_COMMANDS: ClientCommand[] = [
  {
    usage: 'get [place]',
    description: 'Print a policy',
    examples: ['acme > policy.json'],
    options: WHICH,
    run: async (api, [place], options) =>
      `${JSON.stringify(await api('GET', documentPath(place, options)), null, 2)}\n`,
  },
  {
    usage: 'set <place> <file>',
    description: 'Replace a policy with a file, or with - for standard input',
    examples: ['acme policy.json', 'acme ldap.json --idsys'],
    options: WHICH,
    async run(api, [place, file = ''], options) {
      const body = file === '-' ? await buffer(process.stdin) : await readFile(file);
      if (body.length === 0) throw new Error(`${file} is empty. To remove the document, use skep policy remove.`);
      return api('PUT', documentPath(place, options), { body });
    },
  },
  {
    usage: 'remove <place>',
    description: 'Remove a policy',
    examples: ['acme/files.acme.test/photos'],
    options: WHICH,
    run: (api, [place], options) => api('DELETE', documentPath(place, options)),
  },
  {
    usage: 'explain <place> <action> [resource]',
    description: 'Say whether a user may do something, and why',
    examples: ['acme/files.acme.test GetObject /photos/cat.jpg --user alice'],
    options: { '--user <login>': 'who asks (default: nobody logged in)' },
    run: (api, [place, action, resource], { user }) =>
      api('POST', `${pathOf(place)}/explain`, { json: { user, action, resource } }),
  },
  {
    usage: 'findings [place]',
    description: 'Show what the last check of a policy found',
    examples: ['acme'],
    run: (api, [place]) => api('GET', `${pathOf(place)}/findings`),
  },
];
