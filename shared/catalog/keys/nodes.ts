import type { Key, Partition } from '../../engines/table.ts';
import type { Pass } from '../../jobs/health.ts';
import type { Member, VolumeRow } from '../../nodes/members.ts';

/** A heartbeat row for each node, by its id. */
export const members: Partition<Member> = { pk: 'nodes' };
/** Every volume that the cluster has had, by its id. */
export const knownVolumes: Partition<VolumeRow> = { pk: 'volumes' };
/** A digest that only the right cluster key gives. */
export const keyProof: Key<string> = { pk: 'cluster', sk: 'key-proof' };

/** The state of each of the health processor's walks, by its name. */
export const passes: Partition<Pass> = { pk: 'health' };
/** The protection policy that a context had when its objects were last brought in line, if it has one of its own. */
export const appliedPolicyKey = (uuid: string): Key<string> => ({ pk: 'applied-policy', sk: uuid });

export const PLACEMENT_SHARDS = 8;
/** Stands in for a volume in the placement index, and lists the blobs that have less protection than they should. */
export const SHORT = 'short';
/** The placement index: the size of each blob that has a piece on a volume, by the blob's id. */
export const placedOn = (volume: string, shard: number): Partition<number> => ({ pk: `p#${volume}#${shard}` });
export const placementKey = (volume: string, blob: string): Key<number> => ({
  pk: placedOn(volume, Number.parseInt(blob.slice(-2), 16) % PLACEMENT_SHARDS).pk,
  sk: blob,
});
