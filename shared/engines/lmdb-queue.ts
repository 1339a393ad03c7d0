import { IF_EXISTS } from 'lmdb';
import { type Clock, SECOND, systemClock } from '../clock.ts';
import { randomHex, sortableTime } from '../ids.ts';
import { ENGINE_LIMITS } from '../limits.ts';
import { durably, openStore } from './lmdb.ts';
import { checkMessage, type Delivery, type Queue, type QueueName, type Receive } from './queue.ts';

/** How soon a waiting receiver notices a message that another process sent, or whose delay ended. */
const POLL_MILLISECONDS = 25;

interface Stored {
  body: string;
  receives: number;
}

/** The embedded queue. A key is `lane/time it becomes visible/random`, and serves as the receipt. */
export function openLmdbQueue(path: string, clock: Clock): Queue {
  const store = openStore(path);
  const waiting = new Map<QueueName, Set<() => void>>();
  const deadLane = (name: QueueName): string => `dead-${name}`;
  const newKey = (lane: string, visibleAt: number): Buffer =>
    Buffer.from(`${lane}/${sortableTime(visibleAt)}/${randomHex(12)}`);
  const encode = (stored: Stored): Buffer => Buffer.from(JSON.stringify(stored));
  const written = <T>(write: Promise<T>): Promise<T> => durably(write, 'The queue');

  function lane(name: string, until?: number): { start: Buffer; end: Buffer } {
    store.resetReadTxn();
    const end = until === undefined ? '~' : sortableTime(until + 1);
    return { start: Buffer.from(`${name}/`), end: Buffer.from(`${name}/${end}`) };
  }

  async function claim(name: QueueName, { max, visibilitySeconds }: Receive): Promise<Delivery[]> {
    const now = clock.now();
    const visible = [...store.getRange({ limit: Math.min(max, ENGINE_LIMITS.messagesPerReceive), ...lane(name, now) })];
    const claims = visible.map(async ({ key, value }): Promise<Delivery[]> => {
      const { body, receives }: Stored = JSON.parse(value.toString());
      const isDead = receives >= ENGINE_LIMITS.receivesBeforeDead;
      const moved = isDead ? newKey(deadLane(name), now) : newKey(name, now + visibilitySeconds * SECOND);
      const won = await store.ifVersion(key, IF_EXISTS, () => {
        store.remove(key);
        store.put(moved, encode({ body, receives: receives + 1 }));
      });
      return won && !isDead ? [{ body, receipt: moved.toString(), receives: receives + 1 }] : [];
    });
    return (await written(Promise.all(claims))).flat();
  }

  async function pause(name: QueueName): Promise<void> {
    const waiters = waiting.get(name) ?? new Set();
    let wake = (): void => undefined;
    await new Promise<void>((resolve) => {
      wake = resolve;
      waiting.set(name, waiters.add(wake));
      void systemClock.sleep(POLL_MILLISECONDS).then(wake);
    });
    waiters.delete(wake);
  }

  const removeAll = async (keys: Buffer[]): Promise<void> => {
    await written(Promise.all(keys.map((key) => store.remove(key))));
  };

  return {
    async send(name, messages) {
      messages.forEach(checkMessage);
      const now = clock.now();
      const puts = messages.map(({ body, delaySeconds = 0 }) =>
        store.put(newKey(name, now + delaySeconds * SECOND), encode({ body, receives: 0 })),
      );
      await written(Promise.all(puts));
      for (const wake of waiting.get(name) ?? []) wake();
    },
    async receive(name, options) {
      const deadline = systemClock.now() + options.waitSeconds * SECOND;
      for (;;) {
        const deliveries = await claim(name, options);
        if (deliveries.length > 0 || systemClock.now() >= deadline || options.signal?.aborted) return deliveries;
        await pause(name);
      }
    },
    acknowledge: (_name, receipts) => removeAll(receipts.map((receipt) => Buffer.from(receipt))),
    async takeDeadLetters(name) {
      const letters = [...store.getRange({ ...lane(deadLane(name)), limit: ENGINE_LIMITS.messagesPerReceive })];
      await removeAll(letters.map(({ key }) => key));
      return letters.map(({ value }) => (JSON.parse(value.toString()) as Stored).body);
    },
    async depth(name) {
      const ready = store.getKeysCount(lane(name, clock.now()));
      const hidden = Math.max(0, store.getKeysCount(lane(name)) - ready);
      return { ready, hidden, dead: store.getKeysCount(lane(deadLane(name))) };
    },
    close: () => store.close(),
  };
}
