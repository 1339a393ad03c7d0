import type { Command } from 'commander';
import { addCatalogOptions, type CatalogFlags } from '../catalog-flags.ts';
import { wholeNumber, withExamples } from '../command-line.ts';
import { addServingFlags, type ServingFlags } from '../node/flags.ts';

export interface UpOptions extends CatalogFlags, ServingFlags {
  nodes?: number;
}

const MAX_NODES = 64;
/** What `skep up` runs in the process of each node. */
export const CHILD_COMMAND = 'up-node';

export function addUpCommand(program: Command): void {
  const command = program
    .command('up')
    .description('Run everything on this machine: nodes, API, handlers and schedule');
  withExamples(
    command,
    'skep up',
    'skep up --nodes 3 --volume /mnt/a --volume /mnt/b --volume /mnt/c',
    'skep up --host 0.0.0.0 --tls-cert cert.pem --tls-key key.pem --set gateway.tokenTTLHours=8',
  );
  addServingFlags(addCatalogOptions(command))
    .option(
      '--nodes <n>',
      'storage nodes, each a process if more than one (default: as before, or 1)',
      wholeNumber(1, MAX_NODES),
    )
    .action(async (options: UpOptions) => (await import('./up.ts')).up(options));
  program.command(CHILD_COMMAND, { hidden: true }).action(async () => (await import('./child.ts')).runChild());
}
