import type { Command } from 'commander';
import { addCatalogOptions, type CatalogFlags } from '../catalog-flags.ts';
import { withExamples } from '../command-line.ts';

export interface CheckFlags extends CatalogFlags {
  quick?: boolean;
  json?: boolean;
}

export function addCheckCommand(program: Command): void {
  const command = program
    .command('check')
    .description('Compare the catalog, the volumes and the meters, and change nothing');
  withExamples(command, 'skep check --data ./skep-data', 'skep check --engine aws --quick --json');
  addCatalogOptions(command)
    .option('--quick', 'see that every piece is there, without reading it')
    .option('--json', 'print JSON')
    .action(async (flags: CheckFlags) => (await import('./check.ts')).runCheck(flags));
}
