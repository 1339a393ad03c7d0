import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { type Command, Option } from 'commander';

interface ResetOptions {
  data: string;
  engine: 'embedded' | 'aws';
  name?: string;
  replaceDirectory?: boolean;
  revokeTokens?: boolean;
}

async function reset(user: string, options: ResetOptions): Promise<void> {
  const data = resolve(options.data);
  if (options.engine === 'embedded' && !existsSync(join(data, 'catalog.mdb'))) {
    throw new Error(`There is no catalog in ${data}. Name the data folder with --data.`);
  }
  const [{ closeServices, openServices }, { resetPassword }, { randomHex }] = await Promise.all([
    import('./open-services.ts'),
    import('../shared/identity/reset-password.ts'),
    import('../shared/ids.ts'),
  ]);
  const given = process.env.SKEP_ADMIN_PASSWORD;
  const password = given || randomHex(24);
  const services = await openServices({ ...options, data, alone: false });
  try {
    for (const note of await resetPassword(services, { ...options, name: user, password })) console.log(note);
    await services.leases.settle();
    console.log(
      given
        ? `The password of ${user} is now SKEP_ADMIN_PASSWORD.`
        : `Password of ${user}, shown only now: ${password}`,
    );
  } finally {
    await closeServices(services);
  }
}

export function addAdminCommand(program: Command): void {
  program
    .command('admin')
    .description('Repairs that work on the catalog itself, without a login')
    .command('reset-password')
    .description(
      'Give a root user a new password (SKEP_ADMIN_PASSWORD, or a random one) and make them an administrator',
    )
    .argument('[user]', 'the root user', 'admin')
    .option('--data <dir>', 'the data folder', './skep-data')
    .addOption(
      new Option('--engine <engine>', 'where the catalog lives').choices(['embedded', 'aws']).default('embedded'),
    )
    .option('--name <name>', 'the cluster')
    .option('--revoke-tokens', "also end the user's tokens and S3 keys")
    .option('--replace-directory', 'replace an LDAP identity document at the root with a local one')
    .action(reset);
}
