import type { RunFile } from '../run-file.ts';

/** What `skep up` prints when it is ready. `password` is given only on the start that made it up. */
export function welcome(run: RunFile, cluster: string, password: string | undefined, notes: string[]): string {
  const curl = `curl -u admin${password ? `:${password}` : process.env.SKEP_ADMIN_PASSWORD ? ':"$SKEP_ADMIN_PASSWORD"' : ''}`;
  return [
    `Skep is ready: cluster "${cluster}".`,
    '',
    `  SCSP     ${run.scsp}`,
    `  S3       ${run.s3}`,
    `  Admin    ${run.admin}`,
    `  Metrics  ${run.metrics}/metrics`,
    ...(run.nodes.length > 1 ? ['', ...run.nodes.map(({ id, scsp, s3 }) => `  ${id}   SCSP ${scsp}   S3 ${s3}`)] : []),
    '',
    ...notes.flatMap((note) => [note, '']),
    ...(password ? [`The user is admin, and the password is ${password}`, 'It is shown only this once.', ''] : []),
    'Make a bucket, store a file, read it back and list the bucket:',
    '',
    `  ${curl} -X POST -H 'Content-Type: application/castorcontext' ${run.scsp}/hello`,
    `  ${curl} -H 'Content-Type: text/plain' --data-binary 'Hello, Skep' ${run.scsp}/hello/first.txt`,
    `  ${curl} ${run.scsp}/hello/first.txt`,
    `  ${curl} '${run.scsp}/hello?format=json'`,
    '',
  ].join('\n');
}
