import { startLocalRunner } from '../../../functions/local-runner.ts';
import { SECOND } from '../../../shared/clock.ts';
import { createServices } from '../../../shared/services.ts';
import { startNode } from '../../../storage/start-node.ts';
import { transportOf } from './network.ts';
import { Process } from './process.ts';

/** Runs the product's own node, its own runner of handlers, or both, and starts them again after a crash. */
export class Machine {
  process;
  /** While it is up. */
  node;
  skew = 0;
  #cutOffUntil = { peers: 0, engines: 0 };

  constructor(world, name, { disks = [], runsHandlers = false, shared }) {
    Object.assign(this, { world, name, disks, runsHandlers, shared });
    world.machines.set(name, this);
  }

  async start() {
    const process = new Process(this.world, this);
    this.process = process;
    const services = createServices({ ...this.shared, ...process.effects(), transport: transportOf(process) });
    try {
      if (this.disks.length > 0) {
        const volumes = this.disks.map((disk) => disk.volume(process));
        const { node } = await startNode(services, { id: this.name, host: this.name, volumes });
        if (process.alive) this.node = node;
      }
      if (this.runsHandlers) startLocalRunner(services);
    } catch {
      // A node that cannot reach the table at its start exits.
      this.crash();
    }
  }

  /** Some outages are long enough for the others to give the node up. */
  #outage() {
    const { random } = this.world;
    return random.chance(0.15) ? random.between(5, 12) * SECOND : random.between(10, 1500);
  }

  /** A power cut. */
  crash() {
    if (!this.process.alive) return;
    this.process.die();
    this.node = undefined;
    for (const disk of this.disks) disk.powerCut();
    this.world.scheduler.after(this.#outage(), () => this.start());
  }

  freeze() {
    this.process.frozenUntil = this.world.scheduler.elapsed + this.#outage();
  }

  cutOff(from) {
    this.#cutOffUntil[from] = this.world.scheduler.elapsed + this.#outage();
  }

  isCutOff(from) {
    return this.#cutOffUntil[from] > this.world.scheduler.elapsed;
  }

  get isWell() {
    const { process, disks, node, world } = this;
    const { elapsed } = world.scheduler;
    const isUp = process.alive && process.frozenUntil <= elapsed && (node || disks.length === 0);
    return (
      isUp && !this.isCutOff('peers') && !this.isCutOff('engines') && disks.every((disk) => disk.fullUntil <= elapsed)
    );
  }
}
