import { PLACEMENT_SHARDS, passes, placedOn, SHORT } from '../catalog/keys/nodes.ts';
import { firstRows } from '../catalog/scan.ts';
import { isoTime } from '../iso-time.ts';
import type { Services } from '../services.ts';
import { describeVolume, loadTopology, type Topology, type VolumeView } from './topology.ts';

const MAX_SHORT_COUNTED = 1000;

export const heldProblem = (path: string): string =>
  `The volume ${path} is newer than the catalog. Nothing on it is collected before skep volume adopt.`;

export const showVolume = ({ id, node, path, presence, state, report }: VolumeView) => ({
  id,
  node,
  path,
  status: presence,
  state,
  held: report?.held ?? false,
  capacityBytes: report?.capacityBytes,
  freeBytes: report?.freeBytes,
});

export function showNode({ volumes }: Topology, member: Topology['members'][number]) {
  const total = (of: 'capacityBytes' | 'freeBytes'): number =>
    member.volumes.reduce((sum, report) => sum + report[of], 0);
  return {
    id: member.id,
    status: member.presence,
    subcluster: member.subcluster,
    lastSeen: isoTime(member.seenAt),
    upSince: isoTime(member.upSince),
    capacityBytes: total('capacityBytes'),
    freeBytes: total('freeBytes'),
    problems: [
      ...member.refused.map(({ problem }) => problem),
      ...member.volumes.flatMap(({ held, path }) => (held ? [heldProblem(path)] : [])),
    ],
    volumes: [...volumes.values()].filter(({ node }) => node === member.id).map(showVolume),
  };
}

/** How many blobs have less protection than they should, counted up to a bound. */
async function countShort({ table }: Services): Promise<number> {
  let count = 0;
  for (let shard = 0; shard < PLACEMENT_SHARDS && count < MAX_SHORT_COUNTED; shard++) {
    count += (await firstRows(table, placedOn(SHORT, shard), MAX_SHORT_COUNTED - count)).length;
  }
  return count;
}

async function holdsAnything({ table }: Services, volume: string): Promise<boolean> {
  for (let shard = 0; shard < PLACEMENT_SHARDS; shard++) {
    if ((await firstRows(table, placedOn(volume, shard), 1)).length > 0) return true;
  }
  return false;
}

/** Whether everything is protected, and what the health processor is doing. */
export async function showHealth(services: Services) {
  const topology = await loadTopology(services);
  const problems = topology.members.flatMap((member) =>
    member.presence === 'online'
      ? showNode(topology, member).problems
      : [`The node ${member.id} is ${member.presence}.`],
  );
  const rebuilding: string[] = [];
  for (const volume of topology.volumes.values()) {
    if (volume.presence !== 'lost' || !(await holdsAnything(services, volume.id))) continue;
    rebuilding.push(volume.id);
    problems.push(`The volume ${describeVolume(volume)} is lost, and not all that it held has been made again.`);
  }
  const shortBlobs = await countShort(services);
  const count = shortBlobs === MAX_SHORT_COUNTED ? `At least ${shortBlobs}` : shortBlobs;
  if (shortBlobs > 0) problems.push(`${count} of the stored blobs have less protection than they should.`);
  const rows = await firstRows(services.table, passes, Number.MAX_SAFE_INTEGER);
  return {
    status: problems.length > 0 ? 'degraded' : 'ok',
    problems,
    shortBlobs,
    rebuilding,
    passes: rows.map(({ value: { kind, subject, startedAt, finishedAt, counts } }) => ({
      kind,
      subject,
      running: finishedAt === undefined,
      startedAt: isoTime(startedAt),
      finishedAt: finishedAt && isoTime(finishedAt),
      counts,
    })),
  };
}
