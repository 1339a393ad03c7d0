import type { Command } from 'commander';
import type { S3RestoreOptions } from './from-s3.ts';

export function addRestoreCommand(program: Command): void {
  program
    .command('restore')
    .summary('rebuild an empty cluster from a backup')
    .description(
      'Rebuild a running, empty cluster from what an S3 backup feed wrote. The keys of the bucket are read from ' +
        'AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and the password of the administrator from SKEP_PASSWORD.',
    )
    .argument('<source>', 's3://BUCKET or s3://BUCKET/PREFIX')
    .option('--to <url>', 'the SCSP address of the cluster to fill')
    .option('--user <name>', 'one of its administrators (default: SKEP_USER, or admin)')
    .option('--endpoint <url>', 'the S3 server, if it is not Amazon')
    .option('--region <name>', "the bucket's region (default: AWS_REGION, or us-east-1)")
    .option('--cluster-key <file>', "the old cluster's cluster.key, which opens its directory passwords")
    .option('--keep-root', "keep the new cluster's root users and policy")
    .option('--merge', 'go on although the cluster is not empty, as after a restore that was cut short')
    .action(async (source: string, options: S3RestoreOptions) => {
      if (!/^s3:\/\//i.test(source)) throw new Error(`The source "${source}" is not of the form s3://BUCKET/PREFIX.`);
      await (await import('./from-s3.ts')).runS3Restore(source, options);
    });
}
