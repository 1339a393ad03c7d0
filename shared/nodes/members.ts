import { members } from '../catalog/keys/nodes.ts';
import { firstRows } from '../catalog/scan.ts';
import { SECOND } from '../clock.ts';
import type { Table } from '../engines/table.ts';
import type { Services } from '../services.ts';

export const HEARTBEAT_MILLISECONDS = SECOND;
export const ONLINE_MILLISECONDS = 5 * HEARTBEAT_MILLISECONDS;

export interface VolumeReport {
  id: string;
  path: string;
  capacityBytes: number;
  freeBytes: number;
  /** It was stamped before the catalog was restored, so what looks like an orphan there may be all that is left. */
  held?: true;
}

/** A folder that a node was given, and will not use. */
export interface Refusal {
  path: string;
  problem: string;
  /** Its id, if it is a volume of another catalog. */
  foreign?: string;
}

export type ClientUrls = { scsp?: string; s3?: string };

/** What a node says of itself with each heartbeat. */
export interface Member {
  id: string;
  /** Where it takes internal calls. */
  peerUrl: string;
  urls?: ClientUrls;
  subcluster?: string;
  seenAt: number;
  /** The start of its present unbroken run of heartbeats. */
  upSince: number;
  /** It was shut down cleanly. */
  stopped?: true;
  /** When its oldest upload or repair under way began. This is the lease that keeps their pieces from collection. */
  busySince?: number;
  /** Those that it has open. */
  volumes: VolumeReport[];
  refused: Refusal[];
}

/** What the cluster remembers of a volume, whether or not its node is up. */
export interface VolumeRow {
  id: string;
  node: string;
  path: string;
  /** `abandoned`: an operator gave it up while it was offline. */
  state: 'active' | 'retiring' | 'retired' | 'abandoned';
  /** When the state was last changed. */
  changedAt: number;
  /** An empty folder at its path may become a new volume. */
  replaced?: true;
  /** Since when its node has been running without it. */
  missingSince?: number;
  /** An operator has allowed its node to stamp it as this catalog's, and so to collect from it. */
  adopt?: true;
  /** Rises here first, then on the volume. A volume that is ahead has outlived this copy of the catalog. */
  mark?: number;
}

/** Whether the cluster still counts on what a volume holds. */
export const isInUse = ({ state }: Pick<VolumeRow, 'state'>): boolean => state === 'active' || state === 'retiring';

export const readMembers = async (table: Table): Promise<Member[]> =>
  (await firstRows(table, members, Number.MAX_SAFE_INTEGER)).map(({ value }) => value);

export const listMembers = ({ leases, table }: Services): Promise<Member[]> =>
  leases.cached('members', () => readMembers(table));

export const isOnline = (member: Member, now: number): boolean =>
  !member.stopped && now - member.seenAt < ONLINE_MILLISECONDS;
