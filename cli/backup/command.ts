import type { Command } from 'commander';
import { addCatalogOptions, type CatalogFlags } from '../catalog-flags.ts';
import { withExamples } from '../command-line.ts';

export function addBackupCommand(program: Command): void {
  const command = program
    .command('backup')
    .description('Copy the embedded catalog as of one moment, whether or not Skep is running')
    .argument('[folder]', 'where to put the backup (default: on the volumes, beside the scheduled ones)');
  withExamples(command, 'skep backup', 'skep backup /mnt/safe --data ./skep-data');
  addCatalogOptions(command).action(async (folder: string | undefined, flags: CatalogFlags) =>
    (await import('./backup.ts')).runBackup(folder, flags),
  );
}
