import { setTimeout } from 'node:timers/promises';
import { BUCKET, openLedger } from '../test/support/ledger.ts';
import { scrape } from '../test/support/metrics.ts';
import { runNode } from '../test/support/programs.ts';
import { SKEP, startSkep } from '../test/support/skep.ts';
import { percentile } from './support/load.ts';

const MIB = 1024 * 1024;
const WORKERS = 4;
const OPERATIONS_PER_SECOND = 30;
const NAMES = 400;
const SAMPLES = 600;
const PERIODS = 5;

/** Each figure with how far it may rise. The collector makes memory a sawtooth, so its floor is what is compared. */
const FIGURES = {
  'heap MiB': [(series) => series.skep_heap_used_bytes / MIB, 8],
  'buffers MiB': [(series) => series.skep_buffer_bytes / MIB, 8],
  'resident MiB': [(series) => series.process_resident_memory_bytes / MIB, 48],
  'open files': [(series) => series.process_open_fds, 8],
};

/** Twenty minutes of checked reads and writes at a steady rate. It fails unless memory and open files stay flat. */
export default async function ({ quick }) {
  const seconds = quick ? 30 : 20 * 60;
  // By default replaced content in parts stays for an hour, and its mapped pages would count as growth throughout.
  const skep = await startSkep({ set: { 'health.blobGraceSeconds': 1 } });
  try {
    const ledger = await openLedger(skep, () => skep.run.nodes, { names: NAMES, seed: 1 });
    const start = performance.now();
    const running = () => performance.now() - start < seconds * 1000;
    const until = (milliseconds) => setTimeout(Math.max(0, start + milliseconds - performance.now()));
    const lookAround = [
      () => ledger.scsp('GET', `${BUCKET}?format=json&size=100`),
      () => ledger.scsp('GET', `${BUCKET}?format=json&size=20&sort=tmBorn:desc`),
      () => skep.manage('GET', '/tenants/_system/meter/usage/bytesSize/current'),
    ];
    let done = 0;
    async function work(_, nth) {
      const mine = ledger.entries.filter((_, n) => n % WORKERS === nth);
      while (running()) {
        await until((done++ * 1000) / OPERATIONS_PER_SECOND);
        if (ledger.below(20) === 0) await lookAround[ledger.below(lookAround.length)]();
        else await ledger.step(mine[ledger.below(mine.length)]);
      }
    }
    const periods = Array.from({ length: PERIODS }, () => []);
    async function watch() {
      for (let taken = 0; taken < SAMPLES && running(); taken++) {
        periods[Math.floor(((performance.now() - start) * PERIODS) / (seconds * 1000))]?.push(
          await scrape(skep.run.metrics),
        );
        await until(((taken + 1) * seconds * 1000) / SAMPLES);
      }
    }
    await Promise.all([watch(), ...Array.from({ length: WORKERS }, work)]);
    for (const entry of ledger.entries) await ledger.verify(entry);

    const rows = Object.entries(FIGURES).map(([figure, [read, allowed]]) => {
      const floors = periods.map((samples) => Math.round(percentile(samples.map(read), 0.1)));
      // The first period fills the caches and compiles the code.
      return { figure, 'floor in each fifth': floors.join(' '), allowed, flat: floors.at(-1) - floors[1] <= allowed };
    });
    console.log(`${done} operations in ${seconds} s, and every name holds what it should.`);
    console.table(rows);
    const check = await runNode([SKEP, 'check', '--data', skep.data]);
    if (check.code !== 0) throw new Error(check.stdout + check.stderr);
    if (quick) return console.log('A quick run ends before the caches are full, and gives no verdict.');
    if (!rows.every(({ flat }) => flat)) throw new Error('Memory or open files grew.');
    console.log('Memory and open files are flat.');
  } finally {
    await skep.remove();
  }
}
