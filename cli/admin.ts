import type { Command } from 'commander';
import { addCatalogOptions, type CatalogFlags } from './catalog-flags.ts';
import { withExamples } from './command-line.ts';

interface ResetFlags extends CatalogFlags {
  replaceDirectory?: boolean;
  revokeTokens?: boolean;
}

async function reset(user: string, flags: ResetFlags): Promise<void> {
  const [{ withCatalog }, { resetPassword }, { randomHex }] = await Promise.all([
    import('./open-services.ts'),
    import('../shared/identity/reset-password.ts'),
    import('../shared/ids.ts'),
  ]);
  const given = process.env.SKEP_ADMIN_PASSWORD;
  const password = given || randomHex(24);
  await withCatalog(flags, async (services) => {
    for (const note of await resetPassword(services, { ...flags, name: user, password })) console.log(note);
    await services.leases.settle();
    console.log(
      given
        ? `The password of ${user} is now SKEP_ADMIN_PASSWORD.`
        : `Password of ${user}, shown only now: ${password}`,
    );
  });
}

const EXAMPLES = ['skep admin reset-password --data ./skep-data', 'skep admin reset-password ann --revoke-tokens'];

export function addAdminCommand(program: Command): void {
  const admin = program.command('admin').description('Repairs that work on the catalog itself, without a login');
  const command = withExamples(admin, ...EXAMPLES)
    .command('reset-password')
    .description(
      'Give a root user a new password (SKEP_ADMIN_PASSWORD, or a random one) and make them an administrator',
    )
    .argument('[user]', 'the root user', 'admin');
  addCatalogOptions(withExamples(command, ...EXAMPLES))
    .option('--revoke-tokens', "also end the user's tokens and S3 keys")
    .option('--replace-directory', 'replace an LDAP identity document at the root with a local one')
    .action(reset);
}
