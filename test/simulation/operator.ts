import { deleteContext, restoreContext } from '../../shared/catalog/context-deletion.ts';
import { SECOND } from '../../shared/clock.ts';
import { actOnVolume } from '../../shared/nodes/volume-admin.ts';
import { writeSettings } from '../../shared/settings/table.ts';

/** Deletes a bucket while clients use it, in any of the three ways, and may then try to restore it. */
async function deleteBucket(client, bucket) {
  const { random, scheduler } = client.world;
  bucket.recursive = random.pick(['no', 'yes', 'yes', 'now']);
  bucket.doomedAt = scheduler.elapsed;
  const { recursive } = bucket;
  const deleted = await client.send(bucket, ({ services }, scope) => deleteContext(services, scope, { recursive }));
  if (deleted.error) return;
  client.world.note('bucket deleted', recursive);
  bucket.mustBe = 'deleted';
  if (recursive !== 'yes' || random.chance(0.3)) return;
  await scheduler.sleep(random.between(0, 3) * SECOND);
  const restored = await client.send({ ...bucket, evenIfDeleted: true }, ({ services }, scope) =>
    restoreContext(services, scope),
  );
  if (!restored.error) client.world.note('bucket restored');
  if (restored.error?.kind !== 'conflict') bucket.mustBe = restored.error ? undefined : 'live';
}

const changePolicy = (client, bucket) =>
  client.send(bucket, ({ services }) => {
    client.world.note('policy change');
    return writeSettings(services, { 'policy.replicas': `min:2 max:3 default:${client.world.random.pick([2, 3])}` });
  });

/** The first disk of each machine stays, so that there are always enough to move to. */
const retireVolume = (client, bucket) =>
  client.send(bucket, ({ services }) => {
    const disk = client.world.machines.get('node-1').disks[1];
    client.world.note('volume retired', disk.path);
    return actOnVolume(services, 'retire', disk.id);
  });

/** What an administrator does meanwhile, each at a time of its own. */
export function operate(client, [kept, , doomed], isCluster) {
  const { random, scheduler } = client.world;
  const actions = [
    [0.6, () => deleteBucket(client, doomed)],
    [0.2, () => retireVolume(client, kept)],
    [isCluster ? 0.3 : 0, () => changePolicy(client, kept)],
    [isCluster ? 0.2 : 0, () => changePolicy(client, kept)],
  ];
  const chosen = actions.filter(([chance]) => random.chance(chance));
  return Promise.all(chosen.map(([, act]) => scheduler.sleep(random.between(0, 4) * SECOND).then(act)));
}
