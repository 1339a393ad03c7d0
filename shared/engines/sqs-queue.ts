import {
  type BatchResultErrorEntry,
  CreateQueueCommand,
  DeleteMessageBatchCommand,
  GetQueueAttributesCommand,
  GetQueueUrlCommand,
  type QueueAttributeName,
  QueueDoesNotExist,
  ReceiveMessageCommand,
  SendMessageBatchCommand,
  SQSClient,
  type SQSClientConfig,
} from '@aws-sdk/client-sqs';
import { inBatches } from '../batches.ts';
import { ENGINE_LIMITS } from '../limits.ts';
import { CLIENT_DEFAULTS, unavailable, untilProcessed, withRetries } from './aws-calls.ts';
import { sqsDeadQueueName, sqsQueueName } from './aws-names.ts';
import { checkMessage, type Delivery, QUEUE_NAMES, type Queue, type QueueName, type Receive } from './queue.ts';

const ENTRIES_PER_BATCH = 10;
/** Outlasts the longest wait of a receive. */
const requestHandler = { ...CLIENT_DEFAULTS.requestHandler, socketTimeout: 30_000 };
const RETENTION_SECONDS = String(14 * 24 * 3600);

const fail = (cause: unknown): never => {
  throw unavailable('SQS', cause);
};

/** Every call here is safe to repeat, as a message may be delivered twice anyway. */
const ask = <T>(call: () => Promise<T>): Promise<T> => withRetries(call).catch(fail);

// Requests go to the configured endpoint, whatever host the service writes into its queue URLs.
const connect = (config: SQSClientConfig): SQSClient =>
  new SQSClient({ ...CLIENT_DEFAULTS, requestHandler, useQueueUrlAsEndpoint: false, ...config });

async function attributesOf(client: SQSClient, QueueUrl: string | undefined, AttributeNames: QueueAttributeName[]) {
  return (await ask(() => client.send(new GetQueueAttributesCommand({ QueueUrl, AttributeNames })))).Attributes ?? {};
}

export async function ensureSqsQueues(prefix: string, config: SQSClientConfig = {}): Promise<void> {
  const client = connect(config);
  async function ensure(QueueName: string, attributes: () => Promise<object>): Promise<string | undefined> {
    try {
      return (await withRetries(() => client.send(new GetQueueUrlCommand({ QueueName })))).QueueUrl;
    } catch (error) {
      if (!(error instanceof QueueDoesNotExist)) fail(error);
      const Attributes = { MessageRetentionPeriod: RETENTION_SECONDS, ...(await attributes()) };
      return (await ask(() => client.send(new CreateQueueCommand({ QueueName, Attributes })))).QueueUrl;
    }
  }
  const ensurePair = (name: QueueName): Promise<unknown> =>
    ensure(sqsQueueName(prefix, name), async () => {
      const deadUrl = await ensure(sqsDeadQueueName(prefix, name), async () => ({}));
      const deadLetterTargetArn = (await attributesOf(client, deadUrl, ['QueueArn'])).QueueArn;
      return {
        RedrivePolicy: JSON.stringify({ deadLetterTargetArn, maxReceiveCount: ENGINE_LIMITS.receivesBeforeDead }),
      };
    });
  await Promise.all(QUEUE_NAMES.map(ensurePair)).finally(() => client.destroy());
}

/** The cluster queue: for each handler, a standard SQS queue and its dead-letter queue. */
export function openSqsQueue(prefix: string, config: SQSClientConfig = {}): Queue {
  const client = connect(config);
  const urls = new Map<string, string | undefined>();

  async function urlOf(QueueName: string): Promise<string | undefined> {
    if (!urls.has(QueueName)) {
      urls.set(QueueName, (await ask(() => client.send(new GetQueueUrlCommand({ QueueName })))).QueueUrl);
    }
    return urls.get(QueueName);
  }

  /** A batch call succeeds in part, so each entry that failed goes again. */
  async function sendEntries<T>(
    entries: readonly T[],
    call: (entries: (T & { Id: string })[]) => Promise<{ Failed?: BatchResultErrorEntry[] }>,
  ): Promise<void> {
    for (const batch of inBatches(entries, ENTRIES_PER_BATCH)) {
      const numbered = batch.map((entry, index) => ({ ...entry, Id: String(index) }));
      await untilProcessed('SQS', numbered, async (left) => {
        const { Failed = [] } = await ask(() => call(left));
        // A receipt that has expired belongs to a message that will be delivered again, which is allowed.
        const failed = Failed.filter(({ Code }) => Code !== 'ReceiptHandleIsInvalid');
        const faulty = failed.find(({ SenderFault }) => SenderFault);
        if (faulty) fail(`it refused an entry with ${faulty.Code}: ${faulty.Message}`);
        return left.filter((entry) => failed.some(({ Id }) => Id === entry.Id));
      });
    }
  }

  async function receiveFrom(queue: string, options: Receive): Promise<Delivery[]> {
    const command = new ReceiveMessageCommand({
      QueueUrl: await urlOf(queue),
      MaxNumberOfMessages: Math.min(options.max, ENGINE_LIMITS.messagesPerReceive),
      WaitTimeSeconds: options.waitSeconds,
      VisibilityTimeout: options.visibilitySeconds,
      MessageSystemAttributeNames: ['ApproximateReceiveCount'],
    });
    // The call is not aborted: a message taken by a receive that was cut off stays hidden for its whole timeout.
    const { Messages = [] } = await ask(() => client.send(command));
    return Messages.map(({ Body = '', ReceiptHandle = '', Attributes }) => ({
      body: Body,
      receipt: ReceiptHandle,
      receives: Number(Attributes?.ApproximateReceiveCount ?? 1),
    }));
  }

  async function removeFrom(queue: string, receipts: readonly string[]): Promise<void> {
    const QueueUrl = await urlOf(queue);
    const entries = receipts.map((ReceiptHandle) => ({ ReceiptHandle }));
    await sendEntries(entries, (Entries) => client.send(new DeleteMessageBatchCommand({ QueueUrl, Entries })));
  }

  return {
    async send(name, messages) {
      messages.forEach(checkMessage);
      const QueueUrl = await urlOf(sqsQueueName(prefix, name));
      const entries = messages.map(({ body, delaySeconds }) => ({ MessageBody: body, DelaySeconds: delaySeconds }));
      await sendEntries(entries, (Entries) => client.send(new SendMessageBatchCommand({ QueueUrl, Entries })));
    },
    receive: (name, options) => receiveFrom(sqsQueueName(prefix, name), options),
    acknowledge: (name, receipts) => removeFrom(sqsQueueName(prefix, name), receipts),
    async takeDeadLetters(name) {
      const queue = sqsDeadQueueName(prefix, name);
      const letters = await receiveFrom(queue, { max: ENTRIES_PER_BATCH, waitSeconds: 0, visibilitySeconds: 30 });
      await removeFrom(
        queue,
        letters.map(({ receipt }) => receipt),
      );
      return letters.map(({ body }) => body);
    },
    async depth(name) {
      const read = async (queue: string) => attributesOf(client, await urlOf(queue), ['All']);
      const [live, dead] = await Promise.all([read(sqsQueueName(prefix, name)), read(sqsDeadQueueName(prefix, name))]);
      return {
        ready: Number(live.ApproximateNumberOfMessages),
        hidden: Number(live.ApproximateNumberOfMessagesNotVisible) + Number(live.ApproximateNumberOfMessagesDelayed),
        dead: Number(dead.ApproximateNumberOfMessages),
      };
    },
    close: async () => client.destroy(),
  };
}
