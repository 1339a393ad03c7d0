import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { OFFLINE_AWS } from '../offline-aws.ts';

/** Runs `cdk synth` into `folder`. The command asks STS whose account it is in, and a server here turns it away. */
export async function synthesize(folder, context = {}) {
  const sts = createServer((_, response) => response.writeHead(403).end()).listen(0, '127.0.0.1');
  await once(sts, 'listening');
  const options = Object.entries(context).flatMap(([key, value]) => ['-c', `${key}=${value}`]);
  const env = {
    ...process.env,
    ...OFFLINE_AWS,
    AWS_ENDPOINT_URL: `http://127.0.0.1:${sts.address().port}`,
    CDK_HOME: folder,
    CDK_DISABLE_VERSION_CHECK: '1',
    CDK_DOCKER: 'docker-must-not-be-needed',
  };
  const command = ['node_modules/aws-cdk/bin/cdk', 'synth', '--no-notices', '--no-lookups', '--quiet', '-o', folder];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [...command, ...options], { env }).finally(
    () => sts.close(),
  );
  const file = readdirSync(folder).find((name) => name.endsWith('.template.json'));
  return { folder, output: stdout + stderr, template: JSON.parse(readFileSync(join(folder, file), 'utf8')) };
}
