import { join } from 'node:path';
import { startSkep, temporaryFolder } from '../skep.ts';

/** The variables of infra/node/node.env.example that the stack gives, each with its output. */
const OUTPUTS = {
  SKEP_TABLE: 'Table',
  SKEP_QUEUE_PREFIX: 'QueuePrefix',
  SKEP_CLUSTER_KEY_SECRET: 'ClusterKeySecret',
  SKEP_API_URL: 'ApiUrl',
};

/** Starts a `skep node` of what `startStack` deployed, with only the stack's outputs and its role for nodes. */
export function startStackNode({ stack, proxy, envOf }, id, env = {}) {
  const data = temporaryFolder();
  const [{ Roles }] = stack.all('IAM::InstanceProfile');
  const outputs = Object.entries(OUTPUTS).map(([variable, output]) => [variable, stack.output(output)]);
  return startSkep({
    command: 'node',
    data,
    aws: proxy,
    args: ['--name', stack.output('Name'), '--id', id, '--volume', join(data, 'volume')],
    env: { ...envOf(Roles[0]), ...Object.fromEntries(outputs), SKEP_ADMIN_PASSWORD: undefined, ...env },
  });
}
