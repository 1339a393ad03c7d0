import { knownVolumes } from '../../shared/catalog/keys/nodes.ts';
import { keyIn, unchanged } from '../../shared/engines/table.ts';
import { messageOf } from '../../shared/errors.ts';
import type { Refusal, VolumeReport, VolumeRow } from '../../shared/nodes/members.ts';
import { loadTopology, type Topology } from '../../shared/nodes/topology.ts';
import type { StorageNode } from '../node.ts';
import { openVolume } from './disk-volume.ts';
import { readStamp, stampNewVolume, type VolumeStamp, writeStamp } from './stamp.ts';
import type { Volume } from './volume.ts';

export interface MountOptions {
  volumePaths?: string[];
  /** Volumes that are open already, such as a test's. */
  volumes?: Volume[];
  /** Opens a stamped folder. */
  open?: (path: string, id: string) => Promise<Volume>;
}

export interface Mounted {
  volumes: VolumeReport[];
  refused: Refusal[];
}

/** Keeps a node's open volumes in step with its disks and with the catalog. A disk may come and go while it runs. */
export class Mounts {
  readonly #node: StorageNode;
  readonly #options: MountOptions;
  readonly #stamps = new Map<string, VolumeStamp>();
  #problems = new Set<string>();

  constructor(node: StorageNode, options: MountOptions) {
    [this.#node, this.#options] = [node, options];
    for (const volume of options.volumes ?? []) node.volumes.set(volume.id, volume);
  }

  /** The stamp of a folder that this node may use, or why it may not. */
  async #admit(path: string, topology: Topology): Promise<VolumeStamp | Refusal> {
    const { id, services, volumes } = this.#node;
    const { cluster } = services;
    const refuse = (problem: string, foreign?: string): Refusal => ({
      path,
      problem: `The volume ${path} ${problem}`,
      foreign,
    });
    const stamp = await readStamp(path);
    if (!stamp) {
      const known = [...topology.volumes.values()].some((row) => row.node === id && row.path === path && !row.replaced);
      if (!known) return stampNewVolume(path, cluster);
      return refuse('is empty, but has held data. Mount its disk, or accept an empty one with skep volume replace.');
    }
    const row = topology.volumes.get(stamp.id);
    if (volumes.has(stamp.id)) return refuse('is the same volume as another that this node was given.');
    if (row?.presence === 'online' && row.node !== id) return refuse(`is in use by ${row.node}.`);
    if (stamp.catalog === cluster.id || row?.adoptedFor === cluster.epoch) return stamp;
    return refuse(
      `belongs to the catalog ${stamp.catalog}, and this one is ${cluster.id}. It is left as it is.`,
      stamp.id,
    );
  }

  async #mount(path: string, topology: Topology): Promise<Refusal | undefined> {
    const { services, volumes, held } = this.#node;
    const { epoch } = services.cluster;
    let stamp = this.#stamps.get(path);
    if (!stamp) {
      const admitted = await this.#admit(path, topology);
      if ('problem' in admitted) return admitted;
      stamp = admitted;
      if (stamp.epoch !== epoch) held.add(stamp.id);
      volumes.set(stamp.id, await (this.#options.open ?? openVolume)(path, stamp.id));
      this.#stamps.set(path, stamp);
    }
    if (held.has(stamp.id) && topology.volumes.get(stamp.id)?.adoptedFor === epoch) {
      this.#stamps.set(path, await writeStamp(path, stamp.id, services.cluster));
      held.delete(stamp.id);
    }
    return undefined;
  }

  /** Asks a volume how it is, and closes it if its disk has gone. */
  async #sound(volume: Volume): Promise<VolumeReport[]> {
    const { services, volumes, held } = this.#node;
    const [path] = [...this.#stamps].find(([, { id }]) => id === volume.id) ?? [];
    try {
      return [{ ...(await volume.report()), held: held.has(volume.id) || undefined }];
    } catch (err) {
      if (path === undefined) return [];
      services.log.error({ err }, `The volume ${path} has gone`);
      volumes.delete(volume.id);
      this.#stamps.delete(path);
      await volume.close().catch(() => undefined);
      return [];
    }
  }

  async #rewrite(id: string, change: (row: VolumeRow | undefined) => VolumeRow | undefined): Promise<void> {
    const { table } = this.#node.services;
    const key = keyIn(knownVolumes, id);
    const row = await table.get(key);
    const value = change(row?.value);
    if (value) await table.commit([{ op: 'put', key, value, when: unchanged(row) }]);
  }

  /** Brings the catalog's rows of this node's volumes up to date. */
  async #record(reports: VolumeReport[], topology: Topology): Promise<void> {
    const { id: node, services } = this.#node;
    const now = services.clock.now();
    for (const { id, path } of reports) {
      const seen = topology.volumes.get(id);
      if (seen?.node === node && seen.path === path && !seen.missingSince && seen.state !== 'abandoned') continue;
      await this.#rewrite(id, (row) => {
        // One that was given up and comes back may hold the only copy of something, so it is drained.
        const state = row?.state === 'abandoned' ? 'retiring' : (row?.state ?? 'active');
        const changedAt = state === row?.state ? row.changedAt : now;
        return { id, node, path, state, changedAt, adoptedFor: row?.adoptedFor };
      });
    }
    for (const seen of topology.volumes.values()) {
      if (seen.node !== node || seen.missingSince || reports.some(({ id }) => id === seen.id)) continue;
      const missingSince = topology.members.find(({ id }) => id === node)?.seenAt ?? now;
      await this.#rewrite(seen.id, (row) => (row?.node === node ? { ...row, missingSince } : undefined));
    }
  }

  /** Opens what can be opened, closes what has gone, and says how things stand. */
  async refresh(): Promise<Mounted> {
    const { id, services, volumes } = this.#node;
    const { volumePaths = [] } = this.#options;
    const topology = await loadTopology(services);
    const refused: Refusal[] = [];
    for (const path of volumePaths) {
      const refusal = await this.#mount(path, topology).catch((error: unknown) => ({
        path,
        problem: `The volume ${path} cannot be opened: ${messageOf(error)}`,
      }));
      if (refusal) refused.push(refusal);
    }
    const reports = (await Promise.all([...volumes.values()].map((volume) => this.#sound(volume)))).flat();
    for (const { node, path, state, id: volume } of topology.volumes.values()) {
      if (node !== id || state !== 'active' || volumes.has(volume) || volumePaths.includes(path)) continue;
      refused.push({ path, problem: `The volume ${path} has held data, and ${id} was started without it.` });
    }
    await this.#record(reports, topology);
    for (const { problem } of refused) if (!this.#problems.has(problem)) services.log.error(problem);
    this.#problems = new Set(refused.map(({ problem }) => problem));
    return { volumes: reports, refused };
  }

  async close(): Promise<void> {
    await Promise.all([...this.#node.volumes.values()].map((volume) => volume.close()));
  }
}
