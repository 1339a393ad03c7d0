import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { knownVolumes, passes } from '../../shared/catalog/keys/nodes.ts';
import { MINUTE, SECOND } from '../../shared/clock.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { messageOf } from '../../shared/errors.ts';
import { isInUse, type Refusal, type VolumeReport } from '../../shared/nodes/members.ts';
import { loadTopology, type Topology } from '../../shared/nodes/topology.ts';
import { editVolumeRow } from '../../shared/nodes/volume-admin.ts';
import type { StorageNode } from '../node.ts';
import { openVolume, SMALL_FILE } from './disk-volume.ts';
import { readMark, readStamp, stampNewVolume, type VolumeStamp, writeMark, writeStamp } from './stamp.ts';
import type { Volume } from './volume.ts';

/** A catalog that is put back to an earlier state is noticed if it loses more than this. */
const MARK_MILLISECONDS = MINUTE;
/** How long a heartbeat waits for a disk. One that is only busy must not make its whole node look dead. */
const PATIENCE_MILLISECONDS = 2 * SECOND;
/** A disk that has not answered for this long is missing. */
const HUNG_MILLISECONDS = MINUTE;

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
  /** The open folders, by path. */
  readonly #folders = new Map<string, { id: string; markedAt: number }>();
  /** The last report of each volume, by its id. */
  readonly #reports = new Map<string, VolumeReport[]>();
  /** Work on a disk that has not ended yet. */
  readonly #asked = new Map<string, { at: number; answer: Promise<unknown> }>();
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
    if (row?.adopt) return stamp;
    if (stamp.catalog !== cluster.id) {
      return refuse(
        `belongs to the catalog ${stamp.catalog}, and this one is ${cluster.id}. It is left as it is.`,
        stamp.id,
      );
    }
    // A table that was restored behind Skep's back has the same epoch, so the volume is given another.
    const mark = await readMark(path);
    if (stamp.epoch !== cluster.epoch || mark <= (row?.mark ?? 0)) return stamp;
    if (mark <= ((await services.table.get(keyIn(knownVolumes, stamp.id)))?.value.mark ?? 0)) return stamp;
    return writeStamp(path, stamp.id, { id: cluster.id, epoch: `ahead of ${cluster.epoch}` });
  }

  async #mount(path: string, topology: Topology): Promise<Refusal | undefined> {
    const { services, volumes, held } = this.#node;
    const stamp = await this.#admit(path, topology);
    if ('problem' in stamp) return stamp;
    const { open } = this.#options;
    const emptied = !open && topology.volumes.has(stamp.id) && !existsSync(join(path, SMALL_FILE));
    if (stamp.epoch !== services.cluster.epoch) held.add(stamp.id);
    volumes.set(stamp.id, await (open ?? openVolume)(path, stamp.id));
    this.#folders.set(path, { id: stamp.id, markedAt: 0 });
    if (!emptied) return undefined;
    services.log.error(`The volume ${path} has lost its ${SMALL_FILE}. A scrub will find what was in it`);
    // With no record of a scrub, the health processor starts one.
    await services.table.commit([{ op: 'remove', key: keyIn(passes, 'scrub') }]);
    return undefined;
  }

  /** Asks a volume how it is, and closes it if its disk has gone. */
  async #sound(volume: Volume): Promise<VolumeReport[]> {
    const { services, volumes, held } = this.#node;
    const [path] = [...this.#folders].find(([, { id }]) => id === volume.id) ?? [];
    try {
      return [{ ...(await volume.report()), held: held.has(volume.id) || undefined }];
    } catch (err) {
      if (path === undefined) return [];
      services.log.error({ err }, `The volume ${path} has gone`);
      volumes.delete(volume.id);
      this.#folders.delete(path);
      await volume.close().catch(() => undefined);
      return [];
    }
  }

  /** Waits a moment for work on a disk, and starts none beside earlier work of the same name that has not ended. */
  async #briefly(name: string, work: () => Promise<unknown>): Promise<void> {
    const { clock } = this.#node.services;
    const asked = this.#asked.get(name) ?? { at: clock.now(), answer: work().finally(() => this.#asked.delete(name)) };
    this.#asked.set(name, asked);
    const answered = new AbortController();
    await Promise.race([asked.answer, clock.sleep(PATIENCE_MILLISECONDS, answered.signal)]);
    answered.abort();
  }

  async #reportOf(volume: Volume): Promise<VolumeReport[]> {
    const ask = async (): Promise<unknown> => this.#reports.set(volume.id, await this.#sound(volume));
    await (this.#reports.get(volume.id)?.length ? this.#briefly(volume.id, ask) : ask());
    const now = this.#node.services.clock.now();
    const hung = now - (this.#asked.get(volume.id)?.at ?? now) > HUNG_MILLISECONDS;
    return hung ? [] : (this.#reports.get(volume.id) ?? []);
  }

  /** Brings the catalog's rows of this node's volumes up to date. */
  async #record(reports: VolumeReport[], topology: Topology): Promise<void> {
    const { id: node, services } = this.#node;
    const now = services.clock.now();
    for (const { id, path } of reports) {
      const seen = topology.volumes.get(id);
      if (seen?.node === node && seen.path === path && !seen.missingSince && seen.state !== 'abandoned') continue;
      await editVolumeRow(services, id, (row) => {
        // One that was given up and comes back may hold the only copy of something, so it is drained.
        const state = row?.state === 'abandoned' ? 'retiring' : (row?.state ?? 'active');
        const changedAt = state === row?.state ? row.changedAt : now;
        return { id, node, path, state, changedAt, adopt: row?.adopt, mark: row?.mark };
      });
    }
    for (const seen of topology.volumes.values()) {
      if (seen.node !== node || seen.missingSince || reports.some(({ id }) => id === seen.id)) continue;
      const missingSince = topology.members.find(({ id }) => id === node)?.seenAt ?? now;
      await editVolumeRow(services, seen.id, (row) => (row?.node === node ? { ...row, missingSince } : undefined));
    }
  }

  /** Raises a folder's mark, after giving it this catalog's stamp if an operator has said so. */
  async #mark(path: string, folder: { id: string; markedAt: number }, adopt = false): Promise<void> {
    const { services, held } = this.#node;
    try {
      if (adopt) await writeStamp(path, folder.id, services.cluster);
      const ahead = await readMark(path);
      const row = await editVolumeRow(
        services,
        folder.id,
        (known) =>
          known && { ...known, mark: Math.max(known.mark ?? 0, ahead) + 1, ...(adopt && { adopt: undefined }) },
      );
      if (adopt) held.delete(folder.id);
      folder.markedAt = services.clock.now();
      await writeMark(path, row?.mark ?? ahead);
    } catch (err) {
      services.log.warn({ err }, `The volume ${path} could not be marked`);
    }
  }

  /** Opens what can be opened, closes what has gone, and says how things stand. */
  async refresh(): Promise<Mounted> {
    const { id, services, volumes } = this.#node;
    const { volumePaths = [] } = this.#options;
    const topology = await loadTopology(services);
    const refused: Refusal[] = [];
    for (const path of volumePaths.filter((given) => !this.#folders.has(given))) {
      const refusal = await this.#mount(path, topology).catch((error: unknown) => ({
        path,
        problem: `The volume ${path} cannot be opened: ${messageOf(error)}`,
      }));
      if (refusal) refused.push(refusal);
    }
    const reports = (await Promise.all([...volumes.values()].map((volume) => this.#reportOf(volume)))).flat();
    for (const { node, path, state, id: volume } of topology.volumes.values()) {
      if (node !== id || !isInUse({ state }) || volumes.has(volume) || volumePaths.includes(path)) continue;
      refused.push({ path, problem: `The volume ${path} has held data, and ${id} was started without it.` });
    }
    await this.#record(reports, topology);
    const marks = [...this.#folders].map(async ([path, folder]) => {
      const adopt = topology.volumes.get(folder.id)?.adopt;
      const due = adopt || services.clock.now() - folder.markedAt > MARK_MILLISECONDS;
      if (due) await this.#briefly(path, () => this.#mark(path, folder, adopt));
    });
    await Promise.all(marks);
    for (const { problem } of refused) if (!this.#problems.has(problem)) services.log.error(problem);
    this.#problems = new Set(refused.map(({ problem }) => problem));
    return { volumes: reports, refused };
  }

  async close(): Promise<void> {
    await Promise.all([...this.#asked.keys()].map((name) => this.#briefly(name, async () => undefined)));
    for (const [path, folder] of this.#folders) if (existsSync(join(path, SMALL_FILE))) await this.#mark(path, folder);
    await Promise.all([...this.#node.volumes.values()].map((volume) => volume.close()));
  }
}
