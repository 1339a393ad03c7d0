/** Counts calls and DynamoDB's request units, by its published rules, from what passes through `startAwsProxy`. */

const STORAGE_OVERHEAD_BYTES = 100;

const itemBytes = (item) =>
  Object.entries(item ?? {}).reduce(
    (sum, [name, { S, B, N }]) =>
      sum + name.length + (N ? 9 : B ? Buffer.byteLength(B, 'base64') : Buffer.byteLength(S)),
    0,
  );
const readUnits = (bytes) => Math.max(1, Math.ceil(bytes / 4096));
/** A transaction costs double, for a condition check too. */
const writeUnits = (bytes) => 2 * Math.max(1, Math.ceil(bytes / 1024));

export const newTally = () => ({
  calls: 0,
  reads: 0,
  writes: 0,
  sqs: 0,
  storedBytes: 0,
  writesByKind: {},
  relayed: 0,
  relays: 0,
});

/** Returns `(tally, call, answer)`. It must see every call, since removing a row costs by the row's size. */
export function capacityCounter() {
  const sizes = new Map();
  const stored = (bytes) => (bytes ? bytes + STORAGE_OVERHEAD_BYTES : 0);

  function countTransaction(tally, items, applied) {
    let relayed = 0;
    for (const [action, { Item, Key = Item }] of items.flatMap(Object.entries)) {
      const [id, kind] = [`${Key.pk.S}/${Key.sk.B}`, Key.pk.S.split('#')[0]];
      const [before, after] = [sizes.get(id) ?? 0, itemBytes(Item)];
      const units = writeUnits(Math.max(before, after));
      tally.writes += units;
      tally.writesByKind[kind] = (tally.writesByKind[kind] ?? 0) + units;
      if (!applied || action === 'ConditionCheck') continue;
      sizes.set(id, after);
      tally.storedBytes += stored(after) - stored(before);
      if (kind === 'outbox' && action === 'Delete') relayed++;
    }
    tally.relayed += relayed;
    tally.relays += Math.sign(relayed);
  }

  return (tally, { service, operation, input }, { status, body }) => {
    if (service === 'sqs' && (operation !== 'ReceiveMessage' || body.Messages?.length)) tally.sqs++;
    if (service !== 'dynamodb') return;
    tally.calls++;
    if (operation === 'TransactWriteItems') countTransaction(tally, input.TransactItems, status === 200);
    if (operation === 'GetItem') tally.reads += readUnits(itemBytes(body.Item));
    if (operation === 'Query') tally.reads += readUnits(body.Items.reduce((sum, item) => sum + itemBytes(item), 0));
    if (operation === 'BatchGetItem') {
      const [[{ Keys }], [found]] = [Object.values(input.RequestItems), Object.values(body.Responses)];
      tally.reads += Keys.length + found.reduce((sum, item) => sum + readUnits(itemBytes(item)) - 1, 0);
    }
  };
}
