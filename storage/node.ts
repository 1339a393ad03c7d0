import { MINUTE, SECOND } from '../shared/clock.ts';
import type { ClientUrls } from '../shared/nodes/members.ts';
import type { Spot } from '../shared/nodes/placement.ts';
import type { Topology, VolumeView } from '../shared/nodes/topology.ts';
import type { Services } from '../shared/services.ts';
import { remoteVolume } from './peer/remote-volume.ts';
import type { PieceStore, Volume } from './volumes/volume.ts';

/** How long a node that failed to answer is asked last. By then its heartbeat tells whether it is gone. */
const SUSPECT_MILLISECONDS = 5 * SECOND;
/** A blob whose commit has not come this long after its last byte never will. */
const COMMIT_MILLISECONDS = 10 * MINUTE;

/** What the data path works with: the catalog, this node's disks, and the way to everyone else's. */
export class StorageNode {
  readonly id: string;
  readonly services: Services;
  readonly volumes = new Map<string, Volume>();
  /** The volumes that were stamped in another epoch of the catalog, from which no orphan may be collected. */
  readonly held = new Set<string>();
  /** Where it serves clients, once its ports are open. */
  urls?: ClientUrls;
  /** Uploads and repairs whose pieces the catalog may not know yet, by any key. */
  readonly #busy = new Map<string, { since: number; until: number }>();
  readonly #suspects = new Map<string, number>();

  constructor(id: string, services: Services) {
    [this.id, this.services] = [id, services];
  }

  /** A volume of any node, unless it is known to be closed. */
  storeOf(volume: string, topology: Topology): PieceStore | undefined {
    const local = this.volumes.get(volume);
    if (local) return local;
    const member = topology.volumes.get(volume)?.member;
    if (!member || member.id === this.id) return undefined;
    return remoteVolume(this.services, member, volume, () =>
      this.#suspects.set(member.id, this.services.clock.now() + SUSPECT_MILLISECONDS),
    );
  }

  /** Whether a volume can be expected to answer. */
  reaches(volume: string, topology: Topology): boolean {
    if (this.volumes.has(volume)) return true;
    const view = topology.volumes.get(volume);
    if (view?.presence !== 'online' || view.node === this.id) return false;
    return (this.#suspects.get(view.node) ?? 0) <= this.services.clock.now();
  }

  spotOf({ id, node, subcluster, report }: VolumeView, topology: Topology): Spot {
    return { id, node, subcluster, freeBytes: report?.freeBytes ?? 0, doubtful: !this.reaches(id, topology) };
  }

  /** The volumes that may take new pieces. */
  writableSpots(topology: Topology): Spot[] {
    const spots: Spot[] = [];
    for (const view of topology.volumes.values()) {
      const open = view.node === this.id ? this.volumes.has(view.id) : view.member && view.presence !== 'lost';
      if (open && view.state === 'active') spots.push(this.spotOf(view, topology));
    }
    return spots;
  }

  /** From `since` until `end`, no piece that is written from then on is taken for an orphan, on any node. */
  begin(key: string, since: number): void {
    this.#busy.set(key, { since, until: Number.POSITIVE_INFINITY });
  }

  /** The pieces are written, and wait for a commit that is the caller's to make. */
  awaitCommit(key: string, since: number): void {
    this.#busy.set(key, { since, until: this.services.clock.now() + COMMIT_MILLISECONDS });
  }

  end(key: string): void {
    this.#busy.delete(key);
  }

  /** When the oldest upload or repair under way began. */
  busySince(): number | undefined {
    let oldest: number | undefined;
    for (const [key, { since, until }] of this.#busy) {
      if (until < this.services.clock.now()) this.#busy.delete(key);
      else oldest = Math.min(oldest ?? since, since);
    }
    return oldest;
  }
}
