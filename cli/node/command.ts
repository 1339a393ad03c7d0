import { type Command, Option } from 'commander';
import { addFolderFlags, type CatalogFlags } from '../catalog-flags.ts';
import { wholeNumber, withExamples } from '../command-line.ts';
import { addServingFlags, plainName, type ServingFlags } from './flags.ts';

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
  withExamples(
    command,
    'skep node --host 0.0.0.0 --volume /mnt/a --volume /mnt/b --subcluster rack-1',
    'skep node --id east-1 --advertise 10.0.0.5 --host 0.0.0.0 --api-url https://api.example.com',
  );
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
