import { type Command, Option } from 'commander';

/** Which catalog a command means. */
export interface CatalogFlags {
  data: string;
  engine: 'embedded' | 'aws';
  name?: string;
}

export const addFolderFlags = (command: Command): Command =>
  command
    .option('--data <dir>', 'the folder for the catalog, the key and the logs', './skep-data')
    .addOption(new Option('--name <name>', 'the cluster, and its default domain (default: "skep")').env('SKEP_NAME'));

export const addCatalogOptions = (command: Command): Command =>
  addFolderFlags(command).addOption(
    new Option('--engine <engine>', 'where the catalog and the queue live')
      .choices(['embedded', 'aws'])
      .default('embedded'),
  );
