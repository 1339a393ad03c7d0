import { queueArn, tableArn } from './template.ts';

const ITEM_ACTIONS = {
  Put: 'PutItem',
  Delete: 'DeleteItem',
  Update: 'UpdateItem',
  ConditionCheck: 'ConditionCheckItem',
};

/** The `[action, resource]` pairs that IAM checks for a call. */
export function permissionsFor({ service, operation, input }) {
  if (service === 'secretsmanager') return [[`secretsmanager:${operation}`, input.SecretId]];
  if (service === 'sqs') {
    return [[`sqs:${operation.replace(/Batch$/, '')}`, queueArn(input.QueueName ?? input.QueueUrl?.split('/').at(-1))]];
  }
  if (operation === 'TransactWriteItems') {
    const items = input.TransactItems.flatMap(Object.entries);
    return items.map(([kind, { TableName }]) => [`dynamodb:${ITEM_ACTIONS[kind]}`, tableArn(TableName)]);
  }
  const tables = input.RequestItems ? Object.keys(input.RequestItems) : [input.TableName];
  return tables.map((name) => [`dynamodb:${operation}`, tableArn(name)]);
}

export function statementsOf(stack, role) {
  const policies = stack.all('IAM::Policy').filter(({ Roles }) => Roles.includes(role));
  return policies.flatMap(({ PolicyDocument }) => PolicyDocument.Statement);
}

/** Stricter than IAM: a wildcard in an action or an ARN matches nothing, nor does an Allow with a condition. */
export function allows(statements, action, resource) {
  const matching = statements.filter(
    ({ Action, Resource }) =>
      [Action].flat().includes(action) && [Resource].flat().some((arn) => arn === resource || arn === '*'),
  );
  return matching.some(({ Condition }) => !Condition) && matching.every(({ Effect }) => Effect === 'Allow');
}
