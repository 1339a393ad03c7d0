import { randomInt } from 'node:crypto';

export const ACCOUNT = '000000000000';
export const REGION = 'us-east-1';

const PSEUDO = { 'AWS::Partition': 'aws', 'AWS::Region': REGION, 'AWS::AccountId': ACCOUNT };
const arn = (service, rest) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${rest}`;

export const tableArn = (name) => arn('dynamodb', `table/${name}`);
export const queueArn = (name) => arn('sqs', name);

/** What `Ref` and `Fn::GetAtt` give for the types whose values reach the code. Others get their logical id. */
const ATTRIBUTES = {
  'AWS::DynamoDB::Table': (_, { TableName }) => ({ Ref: TableName, Arn: tableArn(TableName) }),
  'AWS::SQS::Queue': (_, { QueueName }) => ({ Arn: queueArn(QueueName) }),
  'AWS::SecretsManager::Secret': (id) => ({ Ref: arn('secretsmanager', `secret:${id}`) }),
};

/** A template as CloudFormation would see it once deployed: `all(type)` gives `{id, ref, ...properties}`. */
export function deployed(template, given = {}) {
  function attribute(id, name) {
    const resource = template.Resources[id];
    return PSEUDO[id] ?? given[name] ?? ATTRIBUTES[resource?.Type]?.(id, resource.Properties)[name] ?? id;
  }
  function resolve(value) {
    if (Array.isArray(value)) return value.map(resolve);
    if (value === null || typeof value !== 'object') return value;
    if (value.Ref) return attribute(value.Ref, 'Ref');
    if (value['Fn::GetAtt']) return attribute(...value['Fn::GetAtt']);
    if (value['Fn::Join']) return resolve(value['Fn::Join'][1]).join(value['Fn::Join'][0]);
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, resolve(inner)]));
  }
  return {
    all: (type) =>
      Object.entries(template.Resources)
        .filter(([, { Type }]) => Type === `AWS::${type}`)
        .map(([id, { Properties = {}, Metadata, DeletionPolicy }]) => ({
          ...{ id, ref: attribute(id, 'Ref'), Metadata, DeletionPolicy },
          ...resolve(Properties),
        })),
    output: (name) => resolve(template.Outputs[name].Value),
  };
}

/** Makes a secret as Secrets Manager does from `GenerateSecretString`. */
export function generateSecret({ PasswordLength = 32, ExcludeCharacters = '', ExcludeUppercase, ExcludePunctuation }) {
  const letters = Array.from({ length: 94 }, (_, code) => String.fromCharCode(33 + code)).filter(
    (letter) =>
      !ExcludeCharacters.includes(letter) &&
      !(ExcludeUppercase && /[A-Z]/.test(letter)) &&
      !(ExcludePunctuation && /[^a-zA-Z0-9]/.test(letter)),
  );
  return Array.from({ length: PasswordLength }, () => letters[randomInt(letters.length)]).join('');
}
