import { resolve } from 'node:path';
import { passes } from '../../shared/catalog/keys/nodes.ts';
import { SECOND } from '../../shared/clock.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { isUuid } from '../../shared/ids.ts';
import { showNode, showVolume } from '../../shared/nodes/status.ts';
import { loadTopology } from '../../shared/nodes/topology.ts';
import { actOnVolume, findVolume, type VolumeAction } from '../../shared/nodes/volume-admin.ts';
import type { Services } from '../../shared/services.ts';
import { readStamp } from '../../storage/volumes/stamp.ts';
import { table } from '../client/render.ts';
import { withCatalog } from '../open-services.ts';
import type { VolumeFlags } from './command.ts';

export const listVolumes = (flags: VolumeFlags): Promise<void> =>
  withCatalog(flags, async (services) => {
    const topology = await loadTopology(services);
    const volumes = [...topology.volumes.values()]
      .map(showVolume)
      .sort((a, b) => (a.node + a.path).localeCompare(b.node + b.path));
    const problems = topology.members.flatMap((member) => showNode(topology, member).problems);
    if (flags.json) return console.log(JSON.stringify({ volumes, problems }, null, 2));
    console.log(table(volumes, ['id', 'node', 'status', 'state', 'freeBytes', 'path']));
    for (const problem of problems) console.log(problem);
  });

/** Ends with an error as soon as waiting cannot help. */
async function waitUntilRetired(services: Services, id: string): Promise<void> {
  const since = services.clock.now();
  for (;;) {
    const { state, presence, node, report } = findVolume(await loadTopology(services), id);
    if (state === 'retired') return console.log('It is retired, and can be taken away.');
    if (state !== 'retiring') throw new Error(`The volume is ${state}, and is not being drained.`);
    if (presence !== 'online')
      throw new Error(`The volume is ${presence}. The drain goes on when ${node} has it again.`);
    if (report?.held) throw new Error('The volume is newer than the catalog. It is retired after skep volume adopt.');
    const pass = (await services.table.get(keyIn(passes, `drain#${id}`)))?.value;
    const { stuck = 0, blobs } = pass?.finishedAt && pass.startedAt >= since ? pass.counts : {};
    if (stuck > 0 && stuck === blobs) {
      throw new Error(`${stuck} of its blobs cannot be moved: they are damaged, or no other volume can take them.`);
    }
    await services.clock.sleep(SECOND / 2);
  }
}

export const changeVolume = (action: VolumeAction, given: string, flags: VolumeFlags): Promise<void> =>
  withCatalog(flags, async (services) => {
    const wanted = isUuid(given) ? given.toLowerCase() : resolve(given);
    if (action === 'replace') {
      // While Skep is stopped every volume is offline, and only the disk can say that this one is still there.
      const { id, path, state } = findVolume(await loadTopology(services), wanted);
      const stamp = await readStamp(path).catch(() => undefined);
      if (stamp?.id === id && state !== 'retired')
        throw new Error(`The volume ${path} is still there. Retire it, or empty it first.`);
    }
    console.log(await actOnVolume(services, action, wanted, flags.erase));
    if (flags.wait) await waitUntilRetired(services, findVolume(await loadTopology(services), wanted).id);
  });
