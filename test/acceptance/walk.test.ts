import { describe } from 'vitest';
import { ENGINES, startAws } from '../support/aws.ts';
import { startSkep } from '../support/skep.ts';
import { walk } from './walk.ts';

describe.each(ENGINES)('a walk with curl through two clusters on the %s engine', { timeout: 280_000 }, (engine) => {
  async function start() {
    const aws = engine === 'aws' ? await startAws() : undefined;
    const [source, target] = await Promise.all(
      ['east', 'west'].map((name) => startSkep({ ...(aws && { aws }), args: ['--name', name] })),
    );
    async function stop() {
      await Promise.all([source.remove(), target.remove()]);
      await aws?.stop();
    }
    return { source, target, stop };
  }
  walk(start, Number(process.env.SKEP_TEST_LARGE_MIB ?? 1024) * 1024 * 1024, process.env.SKEP_TEST_TREE);
});
