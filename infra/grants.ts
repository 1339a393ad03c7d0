import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import { type IGrantable, PolicyStatement } from 'aws-cdk-lib/aws-iam';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import type { IQueue } from 'aws-cdk-lib/aws-sqs';
import { QUEUE_NAMES, type QueueName } from '../shared/engines/queue.ts';

export interface Resources {
  table: ITable;
  queues: Record<QueueName, { live: IQueue; dead: IQueue }>;
  clusterKey: ISecret;
  adminPassword: ISecret;
}

/** What a role may do beyond reading and writing rows and reading the cluster key, which all of them do. */
export interface Needs {
  /** The queues on which it wakes jobs. Whoever changes an object or a context relays that to all of them. */
  sends: readonly QueueName[];
  /** Counts the messages of every queue. */
  counts?: boolean;
  /** Empties the dead-letter queues. */
  takesDeadLetters?: boolean;
  /** May create the first administrator. */
  bootstraps?: boolean;
}

export const NEEDS = {
  feeds: { sends: QUEUE_NAMES },
  tokens: { sends: ['tokens'] },
  metering: { sends: QUEUE_NAMES },
  reclaim: { sends: QUEUE_NAMES },
  policy: { sends: QUEUE_NAMES },
  api: { sends: QUEUE_NAMES, counts: true, bootstraps: true },
  sweep: { sends: QUEUE_NAMES, counts: true, takesDeadLetters: true },
  maintenance: { sends: QUEUE_NAMES, bootstraps: true },
  node: { sends: QUEUE_NAMES, counts: true },
} satisfies Record<string, Needs>;

/** A transaction is allowed by the actions of its items. Nothing scans the table, or changes it as a whole. */
const ROW_ACTIONS = ['GetItem', 'BatchGetItem', 'Query', 'PutItem', 'DeleteItem', 'ConditionCheckItem'];

export function allow({ grantPrincipal }: IGrantable, actions: string[], resources: string[]): void {
  if (resources.length > 0) grantPrincipal.addToPrincipalPolicy(new PolicyStatement({ actions, resources }));
}

export function grant(role: IGrantable, { table, queues, clusterKey, adminPassword }: Resources, needs: Needs): void {
  const arns = (names: readonly QueueName[], side: 'live' | 'dead'): string[] =>
    names.map((name) => queues[name][side].queueArn);
  const secrets = needs.bootstraps ? [clusterKey, adminPassword] : [clusterKey];
  allow(
    role,
    ROW_ACTIONS.map((action) => `dynamodb:${action}`),
    [table.tableArn],
  );
  allow(
    role,
    ['secretsmanager:GetSecretValue'],
    secrets.map(({ secretArn }) => secretArn),
  );
  allow(role, ['sqs:GetQueueUrl', 'sqs:SendMessage'], arns(needs.sends, 'live'));
  if (needs.counts) {
    allow(
      role,
      ['sqs:GetQueueUrl', 'sqs:GetQueueAttributes'],
      [...arns(QUEUE_NAMES, 'live'), ...arns(QUEUE_NAMES, 'dead')],
    );
  }
  if (needs.takesDeadLetters) allow(role, ['sqs:ReceiveMessage', 'sqs:DeleteMessage'], arns(QUEUE_NAMES, 'dead'));
}
