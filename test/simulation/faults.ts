import { MINUTE, SECOND } from '../../shared/clock.ts';

/** The highest chance of each fault at a step. A run has about half of them, so that no kind hides the others. */
const RATES = {
  crash: 0.008,
  freeze: 0.004,
  'unclear commit': 0.06,
  'failed read': 0.01,
  'short page': 0.5,
  'failed sync': 0.05,
  'unclear send': 0.1,
  'lost message': 0.1,
  'repeated message': 0.4,
  'late request': 0.05,
  'lost answer': 0.05,
};

const anyMachine = ({ random, machines }) => random.pick([...machines.values()]);
const anyDisk = ({ random, machines }) => random.pick([...machines.values()].flatMap(({ disks }) => disks));

/** Faults that strike at a time, not at a step. */
const EVENTS = {
  'power cut': (world) => anyMachine(world).crash(),
  'power cut everywhere': (world) => {
    for (const machine of world.machines.values()) machine.crash();
  },
  'cut off from peers': (world) => anyMachine(world).cutOff('peers'),
  'cut off from the table': (world) => anyMachine(world).cutOff('engines'),
  'full disk': (world) => {
    anyDisk(world).fullUntil = world.scheduler.elapsed + world.random.between(0.2, 4) * SECOND;
  },
  suspension: (world) => world.skip(world.random.below(20 * MINUTE)),
};

/** Losses for good. A run has at most one, and only where everything is protected against one. */
const LOSSES = {
  'broken disk': (world) => {
    world.machines.get(world.random.pick(['node-2', 'node-3'])).disks[1].broken = true;
  },
  'rotten disk': (world) => {
    for (const piece of anyDisk(world).pieces.values()) piece.bytes = undefined;
  },
};

/** Starts the faults of one run, and returns how to stop them. */
export function startFaults(world, isCluster) {
  const { random, scheduler } = world;
  const some = (table) => Object.entries(table).filter(() => random.chance(0.5));
  world.rates = Object.fromEntries(some(RATES).map(([fault, rate]) => [fault, random.between(0, rate)]));
  let stopped = false;
  const plan = ([name, strike]) =>
    scheduler.after(random.between(0, 5) * SECOND, () => {
      if (stopped) return;
      world.note(name);
      strike(world);
    });
  some(EVENTS).forEach(plan);
  if (isCluster && random.chance(0.4)) plan(random.pick(Object.entries(LOSSES)));
  return () => {
    stopped = true;
    world.rates = {};
  };
}
