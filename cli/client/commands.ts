import type { Command } from 'commander';
import { withExamples } from '../command-line.ts';
import { POLICY_COMMANDS, TOKEN_COMMANDS, USER_COMMANDS } from './access.ts';
import { QUOTA_COMMANDS, USAGE_COMMAND } from './billing.ts';
import { SETTING_COMMANDS, STATUS_COMMAND } from './cluster.ts';
import { addClientCommand, type ClientCommand } from './command.ts';
import { contextCommands, DELETED_COMMANDS } from './contexts.ts';
import { FEED_COMMANDS } from './feeds.ts';
import { addLoginCommands } from './login.ts';

const GROUPS: [name: string, description: string, commands: ClientCommand[]][] = [
  ['tenant', 'List, create and delete tenants', contextCommands(1)],
  ['domain', 'List, create and delete domains', contextCommands(2)],
  ['bucket', 'List, create and delete buckets', contextCommands(3)],
  ['deleted', 'Restore or reclaim what was deleted', DELETED_COMMANDS],
  ['user', 'Manage local users', USER_COMMANDS],
  ['token', 'Manage tokens and S3 keys', TOKEN_COMMANDS],
  ['policy', 'Read, replace and question access policies', POLICY_COMMANDS],
  ['quota', 'Limit storage and bandwidth', QUOTA_COMMANDS],
  ['feed', 'Replicate to another site, or back up to S3', FEED_COMMANDS],
  ['settings', "Read and change the cluster's settings", SETTING_COMMANDS],
];

const PLACES =
  '\nA place is / (the cluster), tenant, tenant/domain or tenant/domain/bucket. Domains of no tenant are under _system.';

/** The management API from a shell. */
export function addClientCommands(program: Command): void {
  program.commandsGroup('Manage a running cluster (skep login, or SKEP_URL, SKEP_USER and SKEP_PASSWORD):');
  addLoginCommands(program);
  addClientCommand(program, STATUS_COMMAND);
  addClientCommand(program, USAGE_COMMAND);
  for (const [name, description, commands] of GROUPS) {
    const examples = commands.map(({ usage, examples: [first] }) => `skep ${name} ${usage.split(' ')[0]} ${first}`);
    const group = withExamples(program.command(name).description(description), ...examples);
    if (name !== 'feed' && name !== 'settings') group.addHelpText('afterAll', PLACES);
    for (const command of commands) addClientCommand(group, command);
  }
}
