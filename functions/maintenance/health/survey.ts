import { knownVolumes } from '../../../shared/catalog/keys/nodes.ts';
import { blobKey } from '../../../shared/catalog/keys/objects.ts';
import { keyIn } from '../../../shared/engines/table.ts';
import type { Pass } from '../../../shared/jobs/health.ts';
import { type Survey, surveyVolumeCall } from '../../../shared/nodes/calls.ts';
import { HEARTBEAT_MILLISECONDS } from '../../../shared/nodes/members.ts';
import { describeVolume, loadTopology, settledBefore, type Topology } from '../../../shared/nodes/topology.ts';
import type { Services } from '../../../shared/services.ts';
import { firstPage, mendAcrossNodes, type Walk } from './walk.ts';

/** Undefined while the volume is away. It gets another pass when it is back. */
async function survey(
  services: Services,
  topology: Topology,
  { subject = '' }: Pass,
  cursor?: string,
): Promise<Survey | undefined> {
  const { member, presence } = topology.volumes.get(subject) ?? {};
  return member && presence !== 'lost'
    ? services.transport.call(member, surveyVolumeCall, { volume: subject, cursor })
    : undefined;
}

export const collectOrphans: Walk = async (services, pass) => {
  const found = await survey(services, await loadTopology(services), pass, pass.cursor);
  if (!found) return {};
  const { pieces, collected, waiting, cursor } = found;
  return { cursor, counts: { pieces, collected, waiting } };
};

async function markRetired({ table, clock, log }: Services, id: string): Promise<void> {
  const row = await table.get(keyIn(knownVolumes, id));
  if (row?.value.state !== 'retiring') return;
  const value = { ...row.value, state: 'retired', changedAt: clock.now() };
  await table.commit([{ op: 'put', key: row, value, when: row.version }]);
  log.info(`The volume ${describeVolume(row.value)} is retired, and can be taken away`);
}

/**
 * Moves everything off a retiring volume. The volume's own listing leads, since the index leaves out single copies. It
 * is retired by a pass that finds nothing to move, and that began after the last write which could have chosen it.
 */
export const drainVolume: Walk = async (services, pass) => {
  const topology = await loadTopology(services);
  const volume = topology.volumes.get(pass.subject ?? '');
  // The listing's cursor, and how many blobs of its page would not move.
  const [listing, stuck]: [string | null, number] = JSON.parse(pass.cursor ?? '[null,0]');
  const early =
    volume !== undefined &&
    pass.cursor === undefined &&
    settledBefore(topology) < volume.changedAt + HEARTBEAT_MILLISECONDS;
  const found = volume?.state === 'retiring' ? await survey(services, topology, pass, listing ?? undefined) : undefined;
  if (!volume || !found) return {};
  const blobs = firstPage(found.live.slice(stuck), ({ size }) => size).map(({ id }) => ({ id }));
  const mended = await mendAcrossNodes(services, blobs);
  const rows = await services.table.getMany(blobs.map(({ id }) => blobKey(id)));
  const stayed = rows.filter(
    (row) => !row?.value.dead && row?.value.layout?.pieces.some((piece) => piece.volume === volume.id),
  );
  const counts: Record<string, number> = { ...mended, stuck: stayed.length, early: Number(early) };
  if (stuck + blobs.length < found.live.length)
    return { counts, cursor: JSON.stringify([listing, stuck + stayed.length]) };
  if (found.cursor) return { counts, cursor: JSON.stringify([found.cursor, 0]) };
  const unsettled = [pass.counts, counts].some((some) => some.blobs || some.early);
  // One that is not adopted may hold the only copy of what a restored catalog does not know.
  if (!unsettled && !volume.report?.held) await markRetired(services, volume.id);
  return { counts };
};
