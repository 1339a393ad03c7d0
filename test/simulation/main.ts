import { parseArgs } from 'node:util';
import { PLANTED } from './planted.ts';
import { simulate } from './simulate.ts';

const USAGE = `Usage: npm run simulate -- [--seeds COUNT] [--from SEED] [--trace] [--bail] [--json] [--plant ${Object.keys(PLANTED).join('|')}]`;

function refuse(problem) {
  console.error(`${problem}\n${USAGE}`);
  process.exit(2);
}

function readOptions() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }];
  const { values } = parseArgs({
    options: { seeds: text, from: text, plant: text, trace: flag, bail: flag, json: flag },
  });
  const { seeds = values.trace ? '1' : '2000', from = '1', plant } = values;
  if (![seeds, from].every((given) => /^[1-9]\d{0,8}$/.test(given))) throw new Error('Give whole numbers from 1 up.');
  if (plant !== undefined && !Object.hasOwn(PLANTED, plant)) throw new Error(`There is no fault named ${plant}.`);
  return { ...values, seeds: Number(seeds), from: Number(from) };
}

export default async function main() {
  const { seeds, from, plant, trace, bail, json } = await Promise.resolve()
    .then(readOptions)
    .catch(({ message }) => refuse(message));
  PLANTED[plant]?.();
  // Most errors in a run are injected, and their stacks would take much of its time.
  if (!trace) Error.stackTraceLimit = 0;
  const report = { seeds: 0, failures: [], counts: {}, fingerprint: '' };
  for (let seed = from; seed < from + seeds; seed++) {
    const world = await simulate(seed, trace ? console.log : undefined);
    const { failure, counts } = world;
    report.seeds++;
    for (const [what, count] of Object.entries(counts)) report.counts[what] = (report.counts[what] ?? 0) + count;
    if (seed === from + seeds - 1) report.fingerprint = world.fingerprint();
    if (!failure) continue;
    report.failures.push({ seed, promise: failure.promise, message: failure.message });
    if (!json) console.log(`Seed ${seed} fails. ${trace ? failure.stack : failure.message}`);
    if (bail) break;
  }
  const { failures, counts } = report;
  if (json) console.log(JSON.stringify(report));
  else {
    for (const what of Object.keys(counts).sort()) console.log(`${`${counts[what]}`.padStart(9)}  ${what}`);
    console.log(`${report.seeds - failures.length} of ${report.seeds} seeds pass.`);
    const replay = `--from ${failures[0]?.seed} --trace${plant ? ` --plant ${plant}` : ''}`;
    if (failures[0] && !trace) console.log(`To replay the first failure: npm run simulate -- ${replay}`);
  }
  process.exitCode = failures.length > 0 ? 1 : 0;
}
