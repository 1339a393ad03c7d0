import {
  type AttributeValue,
  BatchGetItemCommand,
  CreateTableCommand,
  DescribeTableCommand,
  DynamoDBClient,
  type DynamoDBClientConfig,
  GetItemCommand,
  QueryCommand,
  ResourceInUseException,
  ResourceNotFoundException,
  TransactionCanceledException,
  type TransactWriteItem,
  TransactWriteItemsCommand,
  waitUntilTableExists,
} from '@aws-sdk/client-dynamodb';
import { inBatches } from '../batches.ts';
import { ENGINE_LIMITS } from '../limits.ts';
import { CLIENT_DEFAULTS, unavailable, untilProcessed } from './aws-calls.ts';
import { type Condition, ConditionFailed, type Key, type Row, type Table } from './table.ts';
import { byteRange, type CheckedWrite, checkCommit, isStorable, keyText, newRowVersion } from './table-rules.ts';

type Item = Record<string, AttributeValue>;

const KEYS_PER_BATCH_GET = 100;
/** Reasons for which DynamoDB cancels a transaction that may well pass when it is sent again. */
const PASSING_REASONS = ['TransactionConflict', 'ThrottlingError', 'ProvisionedThroughputExceeded'];

const fail = (cause: unknown): never => {
  throw unavailable('DynamoDB', cause);
};

// The sort key is binary, because the bounds of a range are not always text.
const encodeKey = ({ pk, sk }: Key): Item => ({ pk: { S: pk }, sk: { B: Buffer.from(sk) } });
const sortBytes = (item: Item): Buffer => Buffer.from(item.sk?.B ?? []);

const decodeRow = <T>(item: Item): Row<T> => ({
  pk: item.pk?.S ?? '',
  sk: sortBytes(item).toString(),
  value: JSON.parse(item.d?.S ?? 'null'),
  version: Number(item.v?.N),
});

function encodeCondition(when: Condition | undefined): {
  ConditionExpression: string | undefined;
  ExpressionAttributeValues?: Item;
} {
  if (when === undefined) return { ConditionExpression: undefined };
  if (when === 'absent') return { ConditionExpression: 'attribute_not_exists(pk)' };
  if (when === 'present') return { ConditionExpression: 'attribute_exists(pk)' };
  return { ConditionExpression: 'v = :v', ExpressionAttributeValues: { ':v': { N: String(when) } } };
}

function encodeWrite(TableName: string, { op, key, when, json }: CheckedWrite): TransactWriteItem {
  const common = { TableName, ...encodeCondition(when) };
  if (op === 'remove') return { Delete: { ...common, Key: encodeKey(key) } };
  if (op === 'check') return { ConditionCheck: { ...common, Key: encodeKey(key) } };
  return { Put: { ...common, Item: { ...encodeKey(key), d: { S: json }, v: { N: String(newRowVersion()) } } } };
}

export async function ensureDynamoTable(TableName: string, config: DynamoDBClientConfig = {}): Promise<void> {
  const client = new DynamoDBClient({ ...CLIENT_DEFAULTS, ...config });
  const create = new CreateTableCommand({
    TableName,
    BillingMode: 'PAY_PER_REQUEST',
    AttributeDefinitions: [
      { AttributeName: 'pk', AttributeType: 'S' },
      { AttributeName: 'sk', AttributeType: 'B' },
    ],
    KeySchema: [
      { AttributeName: 'pk', KeyType: 'HASH' },
      { AttributeName: 'sk', KeyType: 'RANGE' },
    ],
  });
  try {
    await client.send(new DescribeTableCommand({ TableName }));
  } catch (error) {
    if (!(error instanceof ResourceNotFoundException)) fail(error);
    await client.send(create).catch((problem) => problem instanceof ResourceInUseException || fail(problem));
    await waitUntilTableExists({ client, maxWaitTime: 120, minDelay: 1 }, { TableName });
  } finally {
    client.destroy();
  }
}

/** The cluster table. Every read is strongly consistent. */
export function openDynamoTable(TableName: string, config: DynamoDBClientConfig = {}): Table {
  const client = new DynamoDBClient({ ...CLIENT_DEFAULTS, ...config });

  /** Returns the items if they are worth sending again. The SDK adds the token that makes its own retries safe. */
  async function transact(TransactItems: TransactWriteItem[]): Promise<TransactWriteItem[]> {
    try {
      await client.send(new TransactWriteItemsCommand({ TransactItems }));
      return [];
    } catch (error) {
      if (!(error instanceof TransactionCanceledException)) return fail(error);
      const reasons = (error.CancellationReasons ?? []).map(({ Code }) => Code ?? '');
      if (reasons.includes('ConditionalCheckFailed')) throw new ConditionFailed();
      return reasons.some((reason) => PASSING_REASONS.includes(reason)) ? TransactItems : fail(error);
    }
  }

  return {
    async get<T>(key: Key<T>) {
      if (!isStorable(key)) return undefined;
      const command = new GetItemCommand({ TableName, Key: encodeKey(key), ConsistentRead: true });
      const { Item } = await client.send(command).catch(fail);
      return Item && decodeRow<T>(Item);
    },

    async getMany<T>(keys: readonly Key<T>[]) {
      const found = new Map<string, Row<T>>();
      const distinct = new Map(keys.filter(isStorable).map((key) => [keyText(key), encodeKey(key)]));
      for (const batch of inBatches([...distinct.values()], KEYS_PER_BATCH_GET)) {
        await untilProcessed('DynamoDB', batch, async (Keys) => {
          const command = new BatchGetItemCommand({ RequestItems: { [TableName]: { Keys, ConsistentRead: true } } });
          const { Responses, UnprocessedKeys } = await client.send(command).catch(fail);
          for (const row of (Responses?.[TableName] ?? []).map(decodeRow<T>)) found.set(keyText(row), row);
          return UnprocessedKeys?.[TableName]?.Keys ?? [];
        });
      }
      return keys.map((key) => found.get(keyText(key)));
    },

    async query(partition, query) {
      const range = byteRange(query);
      if (!range) return { rows: [] };
      const cut = (bound: Buffer): AttributeValue => ({ B: bound.subarray(0, ENGINE_LIMITS.sortKeyBytes) });
      // BETWEEN includes both ends and takes no bound longer than a key, so a row at either end may be one too many.
      const command = new QueryCommand({
        TableName,
        ConsistentRead: true,
        KeyConditionExpression: 'pk = :pk AND sk BETWEEN :low AND :high',
        ExpressionAttributeValues: { ':pk': { S: partition.pk }, ':low': cut(range.low), ':high': cut(range.high) },
        ScanIndexForward: !query.reverse,
        Limit: query.limit + 2,
      });
      const { Items = [], LastEvaluatedKey } = await client.send(command).catch(fail);
      const inside = Items.filter(
        (item) => sortBytes(item).compare(range.low) >= 0 && sortBytes(item).compare(range.high) < 0,
      );
      const last = inside.length > query.limit ? inside[query.limit - 1] : LastEvaluatedKey;
      return {
        rows: inside.slice(0, query.limit).map((item) => decodeRow(item)),
        cursor: last && sortBytes(last).toString(),
      };
    },

    async commit(writes) {
      if (writes.length === 0) return;
      const items = checkCommit(writes).map((write) => encodeWrite(TableName, write));
      await untilProcessed('DynamoDB', items, transact);
    },

    close: async () => client.destroy(),
  };
}
