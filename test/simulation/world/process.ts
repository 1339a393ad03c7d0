import { SkepError } from '../../../shared/errors.ts';

/** A commit whose answer was lost lands within this time, or never. */
export const LATE_COMMIT_MILLISECONDS = 900;

export const never = () => new Promise(() => undefined);
const unavailable = (text) => new SkepError('unavailable', text);
export const outcomeOf = (promise) =>
  promise.then(
    (value) => ({ value }),
    (error) => ({ error }),
  );

/**
 * One life of a machine's process. It touches the world only through these effects, so a crash is an effect that never
 * answers, and it can strike between any two of them.
 */
export class Process {
  #death = new AbortController();
  #mourners = new Set();
  alive = true;
  frozenUntil = 0;

  constructor(world, machine) {
    [this.world, this.machine, this.name] = [world, machine, machine.name];
  }

  die() {
    this.alive = false;
    this.#death.abort();
    for (const mourn of this.#mourners) mourn();
  }

  /** Work in this process as a caller outside sees it: it fails if the process dies. */
  serve(work) {
    return new Promise((resolve, reject) => {
      const mourn = () => reject(unavailable(`The connection to ${this.name} was reset.`));
      if (!this.alive) return mourn();
      this.#mourners.add(mourn);
      this.resume(0)
        .then(work)
        .then(resolve, reject)
        .finally(() => this.#mourners.delete(mourn));
    });
  }

  /** Goes on after a delay, once the process is not frozen. Never, if it has died. */
  resume(milliseconds = this.world.latency()) {
    const { scheduler } = this.world;
    return new Promise((resolve) => {
      const wake = () => {
        if (!this.alive) return;
        if (this.frozenUntil > scheduler.elapsed)
          scheduler.after(this.frozenUntil - scheduler.elapsed + Math.random(), wake);
        else resolve();
      };
      scheduler.after(milliseconds, wake);
    });
  }

  /** A point between two steps that change something. True if the process gets past it. */
  survives() {
    if (!this.alive) return false;
    if (this.world.strikes('crash', this.name)) this.machine.crash();
    else if (this.world.strikes('freeze', this.name)) this.machine.freeze();
    return this.alive;
  }

  /** Hands the process the outcome of something that has happened. */
  async answer(outcome) {
    await this.resume();
    if ('error' in outcome) throw outcome.error;
    return outcome.value;
  }

  async #read(read) {
    if (!this.alive) return never();
    if (this.machine.isCutOff('engines') || this.world.strikes('failed read')) {
      return this.answer({ error: unavailable('The engine did not answer.') });
    }
    return this.answer(await outcomeOf(read()));
  }

  /** What was sent arrives, even if its sender dies meanwhile. */
  async #write(write, unclear) {
    const { world } = this;
    const lost = () => this.answer({ error: unavailable('The engine did not answer.') });
    if (!this.survives()) return never();
    if (this.machine.isCutOff('engines')) return lost();
    if (world.strikes(unclear, this.name)) {
      const landsIn = world.random.pick([undefined, 0, 0, world.random.below(LATE_COMMIT_MILLISECONDS)]);
      if (landsIn !== undefined) world.scheduler.after(landsIn, () => outcomeOf(write()));
      return lost();
    }
    await world.scheduler.sleep(world.latency());
    const outcome = await outcomeOf(write());
    return this.survives() ? this.answer(outcome) : never();
  }

  #table() {
    const { world } = this;
    const { table } = world;
    const commit = async (writes) => {
      await table.commit(writes);
      if (writes.length === 0 || writes[0].key.pk === 'nodes') return;
      const show = ({ op, key, value }) =>
        `\n${' '.repeat(14)}${op} ${key.pk} ${key.sk} ${JSON.stringify(value) ?? ''}`;
      world.trace(() => `${this.name} commits${writes.map(show).join('')}`);
    };
    return {
      get: (key) => this.#read(() => table.get(key)),
      getMany: (keys) => this.#read(() => table.getMany(keys)),
      query: (partition, query) => {
        // Most of what sweeps read is empty, and an event for each would be most of a run.
        if (table.isEmpty(partition) && this.alive && world.random.chance(0.9)) return table.query(partition, query);
        const limit = world.random.chance(world.rates['short page']) ? 1 : query.limit;
        return this.#read(() => table.query(partition, { ...query, limit }));
      },
      commit: (writes) => this.#write(() => commit(writes), 'unclear commit'),
    };
  }

  #queue() {
    const { world } = this;
    const { queue } = world;
    const copiesOf = (message) => {
      if (world.strikes('lost message')) return [];
      return world.strikes('repeated message') ? [message, message] : [message];
    };
    const { signal } = this.#death;
    return {
      send: (name, messages) => this.#write(() => queue.send(name, messages.flatMap(copiesOf)), 'unclear send'),
      // A receiver that has little time lets others have the same message while it works.
      receive: async (name, options) => {
        const visibilitySeconds = world.random.chance(world.rates['repeated message']) ? 0 : options.visibilitySeconds;
        return this.#read(() => queue.receive(name, { ...options, visibilitySeconds, signal }));
      },
      acknowledge: (name, receipts) => this.#write(() => queue.acknowledge(name, receipts), 'unclear send'),
      takeDeadLetters: (name) => this.#read(() => queue.takeDeadLetters(name)),
      depth: (name) => this.#read(() => queue.depth(name)),
    };
  }

  #log() {
    const at = (level) => (fields, text) =>
      this.world.trace(
        () => `${this.name} ${level}: ${text ?? fields} ${fields.job ?? ''} ${fields.err?.message ?? ''}`,
      );
    return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
  }

  effects() {
    const { world, machine } = this;
    const clock = {
      now: () => world.clock.now() + machine.skew,
      sleep: async (milliseconds, signal) => {
        await world.scheduler.sleep(milliseconds, signal);
        if (!this.alive || this.frozenUntil > world.scheduler.elapsed) await this.resume(0);
      },
    };
    return { table: this.#table(), queue: this.#queue(), clock, log: this.#log() };
  }
}
