import { createSecrets } from '../../shared/secrets.ts';
import { restoreFromS3 } from '../../storage/feeds/backup/restore.ts';
import { readKeyFile } from '../key-source.ts';

export interface S3RestoreOptions {
  to?: string;
  user?: string;
  endpoint?: string;
  region?: string;
  clusterKey?: string;
  keepRoot?: boolean;
  merge?: boolean;
}

function variable(name: string, meaning: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`Set ${name} to ${meaning}.`);
  return value;
}

function address(flag: string, url: string | undefined): string {
  if (url && /^https?:\/\//i.test(url) && URL.canParse(url)) return url.replace(/\/+$/, '');
  throw new Error(`Give ${flag} an address such as http://host:8080.`);
}

export async function runS3Restore(source: string, options: S3RestoreOptions): Promise<void> {
  const [, bucket, folder = ''] = /^s3:\/\/([^/]+)\/?(.*?)\/*$/i.exec(source) ?? [];
  if (!bucket) throw new Error(`The source "${source}" names no bucket.`);
  const { from, into, contexts, names, versions, bytes, losses, replacedRoot } = await restoreFromS3({
    target: {
      url: address('--to', options.to),
      user: options.user ?? process.env.SKEP_USER ?? 'admin',
      password: variable('SKEP_PASSWORD', "the password of the new cluster's administrator"),
    },
    source: {
      endpoint: options.endpoint === undefined ? undefined : address('--endpoint', options.endpoint),
      region: options.region ?? process.env.AWS_REGION ?? 'us-east-1',
      bucket,
      prefix: folder && `${folder}/`,
      accessKeyId: variable('AWS_ACCESS_KEY_ID', 'an access key that can read the bucket'),
      secretAccessKey: variable('AWS_SECRET_ACCESS_KEY', 'the secret of that access key'),
      sessionToken: process.env.AWS_SESSION_TOKEN,
    },
    secrets: options.clusterKey === undefined ? undefined : createSecrets(await readKeyFile(options.clusterKey)),
    keepRoot: options.keepRoot,
    merge: options.merge,
    onProblem: (text, isLoss) => console.error(`${isLoss ? 'Not restored' : 'Note'}: ${text}`),
  });
  console.log(
    `Restored ${contexts} contexts and ${names} objects, with ${versions} versions of ${bytes} bytes, from the cluster "${from}".`,
  );
  if (replacedRoot) console.log(`The root users and their passwords are now those of "${from}".`);
  if (from !== into) console.log(`The default domain here is "${into}". Reach the old one with ?domain=${from}.`);
  if (losses > 0) throw new Error(`${losses} of the backup's items could not be restored. They are listed above.`);
}
