import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ENGINES, startAws } from '../support/aws.ts';
import { openEngines, simulatedEngines } from '../support/engines.ts';
import { eventually } from '../support/skep.ts';

describe.each([...ENGINES, 'simulated'])('the %s queue', (engine) => {
  let aws, engines, queue;
  beforeAll(async () => {
    aws = engine === 'aws' ? await startAws() : undefined;
    engines = engine === 'simulated' ? simulatedEngines() : await openEngines({ aws });
    queue = engines.queue;
  });
  afterAll(async () => {
    await engines.close();
    await aws?.stop();
  });
  const receive = (name, options) =>
    queue.receive(name, { max: 10, waitSeconds: 0, visibilitySeconds: 600, ...options });

  test('delivers every message to one receiver, ten at a time, until it is acknowledged', async () => {
    const bodies = Array.from({ length: 23 }, (_, n) => `message ${n}`);
    await queue.send(
      'feeds',
      bodies.map((body) => ({ body })),
    );
    expect(await receive('tokens')).toEqual([]);
    const deliveries = [];
    await eventually(async () => {
      for (const batch of await Promise.all([receive('feeds', { max: 50 }), receive('feeds')]))
        deliveries.push(...batch);
      expect(deliveries.length).toBeGreaterThanOrEqual(23);
    });
    expect(deliveries.map(({ body }) => body).sort()).toEqual(bodies.sort());
    expect(await queue.depth('feeds')).toEqual({ ready: 0, hidden: 23, dead: 0 });
    await queue.acknowledge(
      'feeds',
      deliveries.map(({ receipt }) => receipt),
    );
    expect(await queue.depth('feeds')).toEqual({ ready: 0, hidden: 0, dead: 0 });
  });

  test('holds a message back for its delay', async () => {
    await queue.send('tokens', [
      { body: 'later', delaySeconds: 900 },
      { body: 'soon', delaySeconds: 1 },
    ]);
    await eventually(async () => expect(await receive('tokens', { waitSeconds: 2 })).toMatchObject([{ body: 'soon' }]));
    expect(await receive('tokens')).toEqual([]);
  });

  test('makes a dead letter of a message that five receivers left unacknowledged', async () => {
    await queue.send('metering', [{ body: 'poison' }]);
    const receives = [];
    await eventually(async () => {
      for (const delivery of await receive('metering', { visibilitySeconds: 0 })) receives.push(delivery.receives);
      expect((await queue.depth('metering')).dead).toBe(1);
    });
    expect(receives).toEqual([1, 2, 3, 4, 5]);
    expect(await queue.takeDeadLetters('metering')).toEqual(['poison']);
    expect((await queue.depth('metering')).dead).toBe(0);
  });

  test.each([{ body: '\0' }, { body: '' }, { body: 'x'.repeat(262_145) }, { body: 'x', delaySeconds: 901 }])(
    'refuses what SQS would (%#)',
    async (message) => {
      await expect(queue.send('reclaim', [message])).rejects.toBeInstanceOf(RangeError);
    },
  );
});
