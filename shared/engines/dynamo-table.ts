import { randomUUID } from 'node:crypto';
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
} from '@aws-sdk/client-dynamodb';
import { inBatches } from '../batches.ts';
import { SECOND, systemClock } from '../clock.ts';
import { ENGINE_LIMITS } from '../limits.ts';
import { CLIENT_DEFAULTS, rounds, unavailable, untilProcessed, verdictOn, withRetries } from './aws-calls.ts';
import { type Condition, ConditionFailed, type Key, type Row, type Table } from './table.ts';
import { byteRange, type CheckedWrite, checkCommit, isStorable, keyText, newRowVersion } from './table-rules.ts';

type Item = Record<string, AttributeValue>;

const KEYS_PER_BATCH_GET = 100;
/** DynamoDB reads it as a 32-bit integer. */
const MAX_QUERY_LIMIT = 2 ** 31 - 1;
/** How many of its rows are read back to settle an unclear commit. Others may have been written again since. */
const PROOF_ROWS = 4;
const CREATION_SECONDS = 120;
/** Reasons for which DynamoDB cancels a transaction that may well pass when it is sent again. */
const PASSING_REASONS = ['TransactionConflict', 'ThrottlingError', 'ProvisionedThroughputExceeded'];

const fail = (cause: unknown): never => {
  throw unavailable('DynamoDB', cause);
};

const ask = <T>(call: () => Promise<T>): Promise<T> => withRetries(call).catch(fail);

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
  const status = (): Promise<string | undefined> =>
    withRetries(() => client.send(new DescribeTableCommand({ TableName }))).then(
      ({ Table }) => Table?.TableStatus,
      (error: unknown) => (error instanceof ResourceNotFoundException ? undefined : fail(error)),
    );
  try {
    let state = await status();
    if (state === undefined) {
      await withRetries(() => client.send(create)).catch(
        (error) => error instanceof ResourceInUseException || fail(error),
      );
      state = await status();
    }
    for (let waited = 0; state === undefined || state === 'CREATING'; waited++) {
      if (waited === CREATION_SECONDS) fail(`the table ${TableName} is still being created`);
      await systemClock.sleep(SECOND);
      state = await status();
    }
  } finally {
    client.destroy();
  }
}

function verdictOnCommit(error: unknown): ReturnType<typeof verdictOn> | 'conditionFailed' {
  if (!(error instanceof TransactionCanceledException)) return verdictOn(error);
  const reasons = (error.CancellationReasons ?? []).map(({ Code }) => Code ?? '');
  if (reasons.includes('ConditionalCheckFailed')) return 'conditionFailed';
  return reasons.some((reason) => PASSING_REASONS.includes(reason)) ? 'turnedAway' : 'refused';
}

/** The cluster table. Every read is strongly consistent. */
export function openDynamoTable(TableName: string, config: DynamoDBClientConfig = {}): Table {
  const client = new DynamoDBClient({ ...CLIENT_DEFAULTS, ...config });

  async function getItem(Key: Item): Promise<Item | undefined> {
    const command = new GetItemCommand({ TableName, Key, ConsistentRead: true });
    return (await ask(() => client.send(command))).Item;
  }

  /** A row's version is random, so finding the one that a commit wrote proves that the whole commit happened. */
  async function isApplied(items: TransactWriteItem[]): Promise<boolean> {
    for (const { Put } of items.filter((item) => item.Put).slice(0, PROOF_ROWS)) {
      const { pk, sk, v } = Put?.Item ?? {};
      if (pk && sk && (await getItem({ pk, sk }))?.v?.N === v?.N) return true;
    }
    return false;
  }

  /**
   * Once a try has ended unclearly, every later one carries its token, by which DynamoDB applies it at most once.
   * From then on a failed condition proves nothing: the commit may be failing against its own writes.
   */
  async function transact(TransactItems: TransactWriteItem[], beforeResend?: () => Promise<void>): Promise<void> {
    let token = '';
    let unclear: unknown;
    let failure: unknown;
    for await (const round of rounds()) {
      try {
        if (round > 0) await beforeResend?.();
      } catch (objection) {
        if (!unclear) throw objection;
        break;
      }
      if (!unclear) token = randomUUID();
      try {
        await client.send(new TransactWriteItemsCommand({ TransactItems, ClientRequestToken: token }));
        return;
      } catch (error) {
        failure = error;
        const verdict = verdictOnCommit(error);
        if (verdict === 'conditionFailed' && !unclear) throw new ConditionFailed();
        if (verdict === 'unclear') unclear ??= error;
        else if (verdict !== 'turnedAway') break;
      }
    }
    if (!unclear || !(await isApplied(TransactItems))) fail(unclear ?? failure);
  }

  return {
    async get<T>(key: Key<T>) {
      if (!isStorable(key)) return undefined;
      const item = await getItem(encodeKey(key));
      return item && decodeRow<T>(item);
    },

    async getMany<T>(keys: readonly Key<T>[]) {
      const found = new Map<string, Row<T>>();
      const distinct = new Map(keys.filter(isStorable).map((key) => [keyText(key), encodeKey(key)]));
      for (const batch of inBatches([...distinct.values()], KEYS_PER_BATCH_GET)) {
        await untilProcessed('DynamoDB', batch, async (Keys) => {
          const command = new BatchGetItemCommand({ RequestItems: { [TableName]: { Keys, ConsistentRead: true } } });
          const { Responses, UnprocessedKeys } = await ask(() => client.send(command));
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
      // The one at the start is skipped, or a page that held nothing else would be asked for without end.
      const start = query.reverse ? range.high : range.low;
      const skipsStart = query.reverse
        ? start.length <= ENGINE_LIMITS.sortKeyBytes
        : start.length > ENGINE_LIMITS.sortKeyBytes;
      const command = new QueryCommand({
        TableName,
        ConsistentRead: true,
        KeyConditionExpression: 'pk = :pk AND sk BETWEEN :low AND :high',
        ExpressionAttributeValues: { ':pk': { S: partition.pk }, ':low': cut(range.low), ':high': cut(range.high) },
        ScanIndexForward: !query.reverse,
        ExclusiveStartKey: skipsStart ? { pk: { S: partition.pk }, sk: cut(start) } : undefined,
        Limit: Math.min(query.limit + 1, MAX_QUERY_LIMIT),
      });
      const { Items = [], LastEvaluatedKey } = await ask(() => client.send(command));
      const inside = Items.filter(
        (item) => sortBytes(item).compare(range.low) >= 0 && sortBytes(item).compare(range.high) < 0,
      );
      const last = inside.length > query.limit ? inside[query.limit - 1] : LastEvaluatedKey;
      return {
        rows: inside.slice(0, query.limit).map((item) => decodeRow(item)),
        cursor: last && sortBytes(last).toString(),
      };
    },

    async commit(writes, beforeResend) {
      if (writes.length === 0) return;
      await transact(
        checkCommit(writes).map((write) => encodeWrite(TableName, write)),
        beforeResend,
      );
    },

    close: async () => client.destroy(),
  };
}
