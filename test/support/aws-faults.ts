/**
 * What DynamoDB and SQS do now and then, and their stand-ins never do. A fault says which calls it `fits`, and `run`
 * gives the answer, using `forward` for whatever does reach the service. No answer means a cut connection.
 */

export const awsError = (type, message, more = {}, status = 400) => ({
  status,
  body: { __type: type, message, ...more },
});

const bytesOf = ({ B }) => Buffer.from(B, 'base64');
const isWrite = ({ operation }) => /^(TransactWriteItems|SendMessageBatch|DeleteMessageBatch)$/.test(operation);

/** A key to stop at that skips no row, if there is one. */
function keyBefore({ ExpressionAttributeValues: values, ScanIndexForward }, first) {
  const [low, high] = [bytesOf(values[':low']), bytesOf(values[':high'])];
  const sk = ScanIndexForward || !first ? low : Buffer.concat([bytesOf(first.sk), Buffer.of(0)]);
  const fits = sk.length <= 1024 && sk.compare(high) < 0 && !(first && sk.equals(bytesOf(first.sk)));
  return fits ? { pk: values[':pk'], sk: { B: sk.toString('base64') } } : undefined;
}

export const FAULTS = {
  throttle: {
    fits: ({ service }) => service !== 'secretsmanager',
    run: ({ service }) => awsError(service === 'sqs' ? 'RequestThrottled' : 'ThrottlingException', 'Rate exceeded'),
  },
  conflict: {
    fits: ({ operation }) => operation === 'TransactWriteItems',
    run: ({ input }) =>
      awsError('TransactionCanceledException', 'Transaction cancelled', {
        CancellationReasons: input.TransactItems.map((_, index) => ({ Code: index ? 'None' : 'TransactionConflict' })),
      }),
  },
  partialGet: {
    fits: ({ operation, input }) =>
      operation === 'BatchGetItem' && Object.values(input.RequestItems)[0].Keys.length > 1,
    async run({ input }, forward) {
      const [[table, request]] = Object.entries(input.RequestItems);
      const part = (Keys) => ({ [table]: { ...request, Keys } });
      const half = Math.ceil(request.Keys.length / 2);
      const answer = await forward({ RequestItems: part(request.Keys.slice(half)) });
      if (answer.status === 200) answer.body.UnprocessedKeys = part(request.Keys.slice(0, half));
      return answer;
    },
  },
  partialBatch: {
    fits: ({ operation }) => /MessageBatch$/.test(operation),
    async run({ input }, forward) {
      const [{ Id }, ...Entries] = input.Entries;
      const answer =
        Entries.length > 0 ? await forward({ ...input, Entries }) : { status: 200, body: { Successful: [] } };
      answer.body.Failed = [...(answer.body.Failed ?? []), { Id, Code: 'InternalError', SenderFault: false }];
      return answer;
    },
  },
  emptyPage: {
    fits: ({ operation }) => operation === 'Query',
    async run({ input }, forward) {
      const answer = await forward(input);
      const LastEvaluatedKey = answer.status === 200 && keyBefore(input, answer.body.Items[0]);
      return LastEvaluatedKey ? { status: 200, body: { Items: [], Count: 0, LastEvaluatedKey } } : answer;
    },
  },
  shortPage: {
    fits: ({ operation }) => operation === 'Query',
    run: ({ input }, forward) => forward({ ...input, Limit: 1 }),
  },
  lostReply: {
    fits: isWrite,
    async run({ input }, forward) {
      const answer = await forward(input);
      return answer.status === 200 ? undefined : answer;
    },
  },
  errorAfterWrite: {
    fits: isWrite,
    async run({ input }, forward) {
      const answer = await forward(input);
      return answer.status === 200 ? awsError('InternalServerError', 'Internal server error', {}, 500) : answer;
    },
  },
  lostRead: { fits: ({ operation }) => /^(GetItem|BatchGetItem|Query)$/.test(operation), run: () => undefined },
};

/** The share of the calls that fit which meet each fault, in a run with all of them. */
export const ALL_FAULTS = Object.fromEntries(Object.keys(FAULTS).map((name) => [name, 0.04]));
