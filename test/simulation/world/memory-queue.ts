import { SECOND } from '../../../shared/clock.ts';
import { checkMessage, QUEUE_NAMES } from '../../../shared/engines/queue.ts';
import { ENGINE_LIMITS } from '../../../shared/limits.ts';

/** A `Queue` in memory, which delivers in no order. */
export function memoryQueue(clock) {
  const lanes = Object.fromEntries(QUEUE_NAMES.map((name) => [name, { messages: new Set(), dead: [], waiters: [] }]));
  const visible = (name) => [...lanes[name].messages].filter(({ visibleAt }) => visibleAt <= clock.now());
  let receipts = 0;

  function claim(name, { max, visibilitySeconds }) {
    const [ready, deliveries] = [visible(name), []];
    while (ready.length > 0 && deliveries.length < Math.min(max, ENGINE_LIMITS.messagesPerReceive)) {
      const [message] = ready.splice(Math.floor(Math.random() * ready.length), 1);
      if (message.receives++ >= ENGINE_LIMITS.receivesBeforeDead) {
        lanes[name].messages.delete(message);
        lanes[name].dead.push(message.body);
        continue;
      }
      Object.assign(message, { visibleAt: clock.now() + visibilitySeconds * SECOND, receipt: `${++receipts}` });
      deliveries.push({ body: message.body, receipt: message.receipt, receives: message.receives });
    }
    return deliveries;
  }

  /** Until a message is sent or comes due, and no longer than `milliseconds`. */
  function pause(name, milliseconds) {
    const { messages, waiters } = lanes[name];
    const soonest = Math.min(milliseconds, ...[...messages].map(({ visibleAt }) => visibleAt - clock.now()));
    return new Promise((resume) => {
      waiters.push(resume);
      clock.sleep(Math.max(soonest, 1)).then(resume);
    });
  }

  return {
    async send(name, messages) {
      messages.forEach(checkMessage);
      for (const { body, delaySeconds = 0 } of messages) {
        lanes[name].messages.add({ body, visibleAt: clock.now() + delaySeconds * SECOND, receives: 0 });
      }
      for (const resume of lanes[name].waiters.splice(0)) resume();
    },
    async receive(name, options) {
      const deadline = clock.now() + options.waitSeconds * SECOND;
      while (!options.signal?.aborted) {
        const deliveries = claim(name, options);
        if (deliveries.length > 0 || clock.now() >= deadline) return deliveries;
        await pause(name, deadline - clock.now());
      }
      return [];
    },
    async acknowledge(name, given) {
      const { messages } = lanes[name];
      for (const message of messages) if (given.includes(message.receipt)) messages.delete(message);
    },
    takeDeadLetters: async (name) => lanes[name].dead.splice(0, ENGINE_LIMITS.messagesPerReceive),
    async depth(name) {
      const ready = visible(name).length;
      return { ready, hidden: lanes[name].messages.size - ready, dead: lanes[name].dead.length };
    },
    close: async () => undefined,
  };
}
