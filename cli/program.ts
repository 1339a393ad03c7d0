import { Command } from 'commander';
import { VERSION } from '../shared/version.ts';
import { addAdminCommand } from './admin.ts';
import { addBackupCommand } from './backup/command.ts';
import { addCheckCommand } from './check/command.ts';
import { addClientCommands } from './client/commands.ts';
import { addNodeCommand } from './node/command.ts';
import { addRestoreCommand } from './restore/command.ts';
import { addUpCommand } from './up/command.ts';
import { addVolumeCommand } from './volume/command.ts';

/** Every command of `skep`. Each loads its code only when it runs. */
export function createProgram(): Command {
  const program = new Command('skep')
    .description('A multi-tenant object store that speaks SCSP, the Content Gateway management API and S3.')
    .version(VERSION)
    .showHelpAfterError('Add --help for usage.');

  addUpCommand(program);
  addAdminCommand(program);
  addBackupCommand(program);
  addRestoreCommand(program);
  addNodeCommand(program);
  addVolumeCommand(program);
  addCheckCommand(program);

  addClientCommands(program);

  return program;
}
