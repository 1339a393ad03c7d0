import { type Command, Option } from 'commander';
import { addFolderFlags, type CatalogFlags } from '../catalog-flags.ts';
import { addServingFlags, plainName, type ServingFlags, wholeNumber } from './flags.ts';

export interface NodeFlags extends ServingFlags, Omit<CatalogFlags, 'engine'> {
  id?: string;
  peerPort?: number;
  apiUrl?: string;
}

/** What a node runs in each further process of `--workers`. */
export const WORKER_COMMAND = 'node-worker';

export function addNodeCommand(program: Command): void {
  program.command(WORKER_COMMAND, { hidden: true }).action(async () => (await import('./worker.ts')).runWorker());
  const command = program.command('node').description('Run one storage node of a cluster on DynamoDB and SQS');
  addServingFlags(addFolderFlags(command))
    .option('--id <id>', "the node's name in the cluster (default: made once, and kept in the data folder)", plainName)
    .option(
      '--peer-port <port>',
      'for calls from nodes and handlers (default: 8092, or any with --ports auto)',
      wholeNumber(1, 65_535),
    )
    .addOption(
      new Option(
        '--api-url <url>',
        'the deployed management API; without it the node runs the API and the handlers itself',
      ).env('SKEP_API_URL'),
    )
    .action(async (flags: NodeFlags) => (await import('./node.ts')).runNode(flags));
}
