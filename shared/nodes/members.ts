import { members } from '../catalog/keys/nodes.ts';
import { scan } from '../catalog/scan.ts';
import { SECOND } from '../clock.ts';
import type { Services } from '../services.ts';

export const HEARTBEAT_MILLISECONDS = SECOND;
const ONLINE_MILLISECONDS = 5 * HEARTBEAT_MILLISECONDS;

export interface VolumeReport {
  id: string;
  path: string;
  capacityBytes: number;
  freeBytes: number;
}

/** What a node says of itself with each heartbeat. */
export interface Member {
  id: string;
  /** Where it takes internal calls. */
  peerUrl: string;
  seenAt: number;
  volumes: VolumeReport[];
}

export const listMembers = ({ leases, table }: Services): Promise<Member[]> =>
  leases.cached('members', async () => {
    const found: Member[] = [];
    for await (const row of scan(table, members)) found.push(row.value);
    return found;
  });

export const isOnline = (member: Member, now: number): boolean => now - member.seenAt < ONLINE_MILLISECONDS;
