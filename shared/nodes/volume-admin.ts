import { Batch, retryOnConflict } from '../catalog/batch.ts';
import { knownVolumes, members } from '../catalog/keys/nodes.ts';
import { keyIn, unchanged } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import type { Services } from '../services.ts';
import { isInUse, type VolumeRow } from './members.ts';
import { describeVolume, loadTopology, type Topology, type VolumeView } from './topology.ts';

/** The one way to change a volume's row. `change` may run more than once, and returns nothing to leave the row alone. */
export const editVolumeRow = (
  { table }: Services,
  id: string,
  change: (row: VolumeRow | undefined) => VolumeRow | undefined,
): Promise<VolumeRow | undefined> =>
  retryOnConflict(async () => {
    const key = keyIn(knownVolumes, id);
    const row = await table.get(key);
    const value = change(row?.value);
    if (value) await table.commit([{ op: 'put', key, value, when: unchanged(row) }]);
    return value;
  });

/** A volume by its id or its path. Of those that one path has had, it is the one that was not replaced. */
export function findVolume({ volumes }: Topology, wanted: string): VolumeView {
  const byId = volumes.get(wanted.toLowerCase());
  const [found, other] = byId
    ? [byId]
    : [...volumes.values()].filter(({ path, replaced }) => path === wanted && !replaced);
  if (!found) throw new SkepError('notFound', `The cluster has no volume "${wanted}". skep volume list shows them.`);
  if (other)
    throw new SkepError('conflict', `${found.node} and ${other.node} both have a volume ${wanted}. Give its id.`);
  return found;
}

interface Action {
  summary: string;
  /** The fields that change, and what to tell the operator. It throws to refuse. */
  decide(volume: VolumeView, topology: Topology): [Partial<VolumeRow>, outcome: string];
}

function refuse(volume: VolumeRow, problem: string): never {
  throw new SkepError('conflict', `The volume ${describeVolume(volume)} ${problem}`);
}

const REBUILDING = 'What it held is being made again from other copies.';

export const VOLUME_ACTIONS = {
  retire: {
    summary: 'Move everything off a volume. One that is lost is given up',
    decide(volume, { volumes }) {
      if (volume.state === 'retired' || volume.state === 'abandoned') return [{}, `is ${volume.state} already.`];
      if (volume.presence === 'lost') return [{ state: 'abandoned' }, `is lost, and has been given up. ${REBUILDING}`];
      if (volume.report?.held) refuse(volume, 'may hold more than the restored catalog knows. Adopt it first.');
      if (![...volumes.values()].some(({ id, state }) => id !== volume.id && state === 'active')) {
        refuse(volume, 'is the last one. Add another first.');
      }
      return [{ state: 'retiring' }, 'is being drained. It can be taken away once it shows as retired.'];
    },
  },
  reinstate: {
    summary: 'Let a retiring or retired volume take writes again',
    decide(volume) {
      if (volume.state === 'abandoned' || volume.replaced) refuse(volume, 'was given up. Mount it again first.');
      return [{ state: 'active' }, 'takes writes.'];
    },
  },
  replace: {
    summary: 'Give up a volume that is gone, and accept an empty folder at its path',
    decide(volume) {
      const drained = volume.state === 'retired';
      if (volume.presence === 'online' && !drained) refuse(volume, 'is online. Retire it, or unmount it first.');
      const outcome = 'may be replaced by an empty folder.';
      return drained
        ? [{ replaced: true }, outcome]
        : [{ state: 'abandoned', replaced: true }, `${outcome} ${REBUILDING}`];
    },
  },
  adopt: {
    summary: 'After a restore of the catalog, allow the pieces that it does not know to be collected from a volume',
    decide: () => [{ adopt: true }, 'is adopted. What the catalog does not know on it will be removed.'],
  },
} satisfies Record<string, Action>;

export type VolumeAction = keyof typeof VOLUME_ACTIONS;

/** A volume of another catalog has no row, and all that is on it would go. */
async function adoptForeign(
  services: Services,
  topology: Topology,
  wanted: string,
  erase: boolean,
): Promise<string | undefined> {
  for (const { id: node, refused } of topology.members) {
    const { path, foreign: id } =
      refused.find(({ path, foreign }) => foreign && [path, foreign].includes(wanted)) ?? {};
    if (!id || !path) continue;
    const row: VolumeRow = { id, node, path, state: 'active', changedAt: services.clock.now(), adopt: true };
    if (!erase)
      refuse(row, 'belongs to another catalog, and adopting it removes everything on it. To do that, add erase.');
    await editVolumeRow(services, id, () => row);
    return `The volume ${describeVolume(row)} is adopted. Everything on it will be removed.`;
  }
  return undefined;
}

/** Records an operator's decision, which nodes and the health processor then act on. Returns what to tell them. */
export async function actOnVolume(
  services: Services,
  action: VolumeAction,
  wanted: string,
  erase = false,
): Promise<string> {
  const topology = await loadTopology(services);
  const adopted = action === 'adopt' ? await adoptForeign(services, topology, wanted, erase) : undefined;
  if (adopted) return adopted;
  const volume = findVolume(topology, wanted);
  const [change, outcome]: ReturnType<Action['decide']> = VOLUME_ACTIONS[action].decide(volume, topology);
  await editVolumeRow(services, volume.id, (row) => {
    const changedAt = change.state && change.state !== row?.state ? services.clock.now() : row?.changedAt;
    return row && { ...row, ...change, changedAt: changedAt ?? 0 };
  });
  services.leases.forget();
  return `The volume ${describeVolume(volume)} ${outcome}`;
}

/** Takes a node that will not come back off the list. Its volumes are given up, and rebuilt if they were not yet. */
export async function forgetNode(services: Services, id: string): Promise<void> {
  const topology = await loadTopology(services);
  const member = topology.members.find((known) => known.id === id);
  if (!member) throw new SkepError('notFound', `The cluster has no node "${id}".`);
  const inUse = [...topology.volumes.values()].filter((volume) => volume.node === id && isInUse(volume));
  if (member.presence === 'online' || inUse.some(({ presence }) => presence !== 'lost')) {
    throw new SkepError('conflict', `The node ${id} is ${member.presence}. Retire its volumes and stop it first.`);
  }
  for (const volume of inUse) await actOnVolume(services, 'retire', volume.id);
  await new Batch(services).remove(keyIn(members, id)).commit();
  services.leases.forget();
}
