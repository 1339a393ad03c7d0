import { knownVolumes } from '../catalog/keys/nodes.ts';
import { firstRows } from '../catalog/scan.ts';
import { SECOND } from '../clock.ts';
import type { Services } from '../services.ts';
import { NODE_SETTINGS } from '../settings/nodes.ts';
import { readSetting } from '../settings/store.ts';
import { isOnline, type Member, readMembers, type VolumeReport, type VolumeRow } from './members.ts';

/** What is `offline` is expected back. What is `lost` has been away for so long that its pieces are made again. */
export type Presence = 'online' | 'offline' | 'lost';

export interface VolumeView extends VolumeRow {
  presence: Presence;
  subcluster: string;
  /** Its node and that node's last word of it, unless the node is known not to have it open. */
  member?: Member;
  report?: VolumeReport;
}

/** The nodes and volumes of the cluster at one moment. */
export interface Topology {
  members: (Member & { presence: Presence })[];
  volumes: Map<string, VolumeView>;
}

/** Reads the topology past the cache. */
export async function loadTopology(services: Services): Promise<Topology> {
  const { table, clock } = services;
  const [all, rows, lostSeconds] = await Promise.all([
    readMembers(table),
    firstRows(table, knownVolumes, Number.MAX_SAFE_INTEGER),
    readSetting(services, NODE_SETTINGS.nodeLostSeconds),
  ]);
  const now = clock.now();
  // Silence counts only while some node was there to be heard, or the first node back from a power cut or an outage of
  // the table would find every other one lost.
  const witnessedSince = Math.min(...all.filter((member) => isOnline(member, now)).map(({ upSince }) => upSince));
  const away = (since: number): Presence =>
    now - Math.max(since, witnessedSince) >= lostSeconds * SECOND ? 'lost' : 'offline';
  const members = all.map((member) => ({
    ...member,
    presence: isOnline(member, now) ? ('online' as const) : away(member.seenAt),
  }));
  const byId = new Map(members.map((member) => [member.id, member]));
  const view = ({ value: row }: { value: VolumeRow }): [string, VolumeView] => {
    const member = byId.get(row.node);
    const report = member?.stopped ? undefined : member?.volumes.find(({ id }) => id === row.id);
    const absent = row.state === 'abandoned' ? 'lost' : away(row.missingSince ?? member?.seenAt ?? 0);
    const presence = report && member?.presence === 'online' ? 'online' : absent;
    return [row.id, { ...row, presence, subcluster: member?.subcluster ?? '', member: report && member, report }];
  };
  return { members, volumes: new Map(rows.map(view)) };
}

export const readTopology = (services: Services): Promise<Topology> =>
  services.leases.cached('topology', () => loadTopology(services));

/**
 * Every upload and repair that began before this time has ended, or its node is lost. `except` leaves out a node that
 * knows better about itself.
 */
export function settledBefore({ members }: Topology, except?: string): number {
  const running = members.filter(({ id, presence, stopped }) => id !== except && presence !== 'lost' && !stopped);
  return Math.min(...running.map(({ busySince, seenAt }) => busySince ?? seenAt));
}

export const describeVolume = ({ id, node, path }: VolumeRow): string => `${id} (${path} on ${node})`;
