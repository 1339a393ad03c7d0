import { crc32 } from 'node:zlib';
import { Batch, unlessBeaten } from '../../../shared/catalog/batch.ts';
import { passes } from '../../../shared/catalog/keys/nodes.ts';
import { firstRows } from '../../../shared/catalog/scan.ts';
import { HOUR, MINUTE, SECOND } from '../../../shared/clock.ts';
import { keyIn, unchanged } from '../../../shared/engines/table.ts';
import type { Pass } from '../../../shared/jobs/health.ts';
import { describeVolume, loadTopology, type Topology } from '../../../shared/nodes/topology.ts';
import type { Services } from '../../../shared/services.ts';
import { NODE_SETTINGS } from '../../../shared/settings/nodes.ts';
import { readSettings, type Settings } from '../../../shared/settings/store.ts';
import { type NewPass, passName, stagePass } from './passes.ts';

/** A page that is this late has lost its job for good, or is failing. Either way a fresh job does no harm. */
const STALLED_MILLISECONDS = HOUR;
/** A pass that may find nothing to do spends at most a tenth of the time looking. */
const REST_FACTOR = 10;

/** A pass that the cluster needs: at once if its cause is new, and otherwise this long after the last began. */
type Need = NewPass & { every(last: Pass): number };

const rested = (least: number, { startedAt, finishedAt = startedAt }: Pass): number =>
  Math.max(least, (finishedAt - startedAt) * REST_FACTOR);

function needsOf({ volumes }: Topology, settings: Settings, now: number): Need[] {
  const shape = [...volumes.values()].map(({ id, node, presence, state, subcluster }) => [
    id,
    node,
    presence,
    state,
    subcluster,
  ]);
  const cause = `${crc32(JSON.stringify([shape, settings(NODE_SETTINGS.protectionLevel)]))}`;
  const needs: Need[] = [
    { kind: 'short', cause, every: (last) => rested(MINUTE, last) },
    { kind: 'policy', every: () => settings(NODE_SETTINGS.policyInterval) * SECOND },
  ];
  if (settings(NODE_SETTINGS.scrubRate) > 0) {
    needs.push({ kind: 'scrub', every: () => settings(NODE_SETTINGS.scrubInterval) * SECOND });
  }
  for (const { id: subject, presence, state, member, report } of volumes.values()) {
    // A write that was under way may still add to what a lost volume held.
    if (presence === 'lost' && state !== 'retired') {
      needs.push({
        kind: 'rebuild',
        subject,
        cause,
        every: (last) => rested(last.counts.blobs ? MINUTE : 10 * MINUTE, last),
      });
    }
    if (presence !== 'online' || !member) continue;
    if (state === 'retiring') needs.push({ kind: 'drain', subject, cause, every: (last) => rested(SECOND, last) });
    // What a crash left behind is too young to collect at the restart, so a second pass follows the grace.
    const aged = now > member.upSince + settings(NODE_SETTINGS.orphanGrace) * SECOND;
    const every = (): number => settings(NODE_SETTINGS.orphanInterval) * SECOND;
    needs.push({ kind: 'orphans', subject, cause: `${member.upSince} ${aged} ${report?.held}`, every });
  }
  return needs;
}

/** Starts the passes that are due. This is all that makes the cluster heal without an operator. */
export async function watchHealth(services: Services): Promise<string> {
  const { table, clock, log } = services;
  const [topology, settings, rows] = await Promise.all([
    loadTopology(services),
    readSettings(services),
    firstRows(table, passes, Number.MAX_SAFE_INTEGER),
  ]);
  const now = clock.now();
  const byName = new Map(rows.map((row) => [row.sk, row]));
  const started: string[] = [];
  async function start(pass: NewPass): Promise<void> {
    const name = passName(pass);
    const batch = new Batch(services).check(keyIn(passes, name), unchanged(byName.get(name)));
    await stagePass(batch, pass)
      .commit()
      .then(() => started.push(name), unlessBeaten);
  }
  const needs = needsOf(topology, settings, now);
  for (const { every, ...pass } of needs) {
    const last = byName.get(passName(pass))?.value;
    const lost = !last && pass.kind === 'rebuild' ? topology.volumes.get(pass.subject ?? '') : undefined;
    if (lost) log.error(`The volume ${describeVolume(lost)} is lost. What it held is being made again`);
    if (!last || (last.finishedAt && (last.cause !== pass.cause || now >= last.startedAt + every(last))))
      await start(pass);
  }
  const needed = new Set(needs.map(passName));
  for (const row of rows) {
    const { nextAt, subject } = row.value;
    if (nextAt !== undefined && now > nextAt + STALLED_MILLISECONDS) await start(row.value);
    // Forgetting a volume's pass is what gives it a new one when it is in that state again.
    else if (nextAt === undefined && subject && !needed.has(row.sk)) await table.commit([{ op: 'remove', key: row }]);
  }
  return started.length > 0 ? `started ${started.join(', ')}` : 'nothing was due';
}
