import { type Command, Option } from 'commander';
import { withExamples } from '../command-line.ts';
import type { CatalogRestoreOptions } from './from-catalog.ts';
import type { S3RestoreOptions } from './from-s3.ts';

/** The flags that only one kind of source takes. */
const FLAGS = {
  'a catalog backup': [
    ['--data <dir>', 'the data folder to restore into (default: ./skep-data)'],
    ['--replace', 'set aside the catalog that the data folder has'],
    ['--new-key', 'go on without the old cluster key, and lose the secrets that it sealed'],
  ],
  'an S3 backup': [
    ['--to <url>', 'the SCSP address of the cluster to fill'],
    ['--user <name>', 'one of its administrators (default: SKEP_USER, or admin)'],
    ['--endpoint <url>', 'the S3 server, if it is not Amazon'],
    ['--region <name>', "the bucket's region (default: AWS_REGION, or us-east-1)"],
    ['--keep-root', "keep the new cluster's root users and policy"],
    ['--merge', 'go on although the cluster is not empty, as after a restore that was cut short'],
  ],
} satisfies Record<string, [string, string][]>;

export function addRestoreCommand(program: Command): void {
  const command = program
    .command('restore')
    .summary('Bring back a lost catalog, or rebuild an empty cluster from an S3 backup')
    .description(
      'From a folder: put a backup of the embedded catalog into a data folder, while Skep is stopped.\n\n' +
        'From S3: rebuild a running, empty cluster from what an S3 backup feed wrote. The keys of the bucket are read ' +
        'from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and the password of the administrator from SKEP_PASSWORD.',
    )
    .argument('<source>', 'a backup, a folder or volume whose newest backup is meant, or s3://BUCKET[/PREFIX]')
    .addOption(new Option('--cluster-key <file>', "the old cluster's cluster.key").conflicts('newKey'));
  withExamples(
    command,
    'skep restore /mnt/a --data ./skep-data --cluster-key old/cluster.key',
    'skep restore s3://vault/prefix --to http://127.0.0.1:8080 --cluster-key old/cluster.key',
  );
  const kinds = new Map<Option, string>();
  for (const [kind, flags] of Object.entries(FLAGS)) {
    for (const [flag, meaning] of flags) kinds.set(new Option(flag, meaning).helpGroup(`From ${kind}:`), kind);
  }
  for (const option of kinds.keys()) command.addOption(option);

  command.action(async (source: string, options: S3RestoreOptions & CatalogRestoreOptions) => {
    const isS3 = /^s3:\/\//i.test(source);
    const wanted: keyof typeof FLAGS = isS3 ? 'an S3 backup' : 'a catalog backup';
    for (const [option, kind] of kinds) {
      if (kind === wanted || !(option.attributeName() in options)) continue;
      const form = isS3 ? 'a folder' : 'of the form s3://BUCKET/PREFIX';
      throw new Error(`${option.long} is for a restore from ${kind}, and the source "${source}" is not ${form}.`);
    }
    if (isS3) await (await import('./from-s3.ts')).runS3Restore(source, options);
    else await (await import('./from-catalog.ts')).runCatalogRestore(source, options);
  });
}
