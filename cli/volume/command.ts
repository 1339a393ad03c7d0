import type { Command } from 'commander';
import type { VolumeAction } from '../../shared/nodes/volume-admin.ts';
import { addCatalogOptions, type CatalogFlags } from '../catalog-flags.ts';
import { withExamples } from '../command-line.ts';

export interface VolumeFlags extends CatalogFlags {
  json?: boolean;
  wait?: boolean;
  erase?: boolean;
}

const ACTIONS: Record<VolumeAction, [description: string, flag?: [string, string]]> = {
  retire: ['Move everything off a volume', ['--wait', 'return only when the volume can be taken away']],
  reinstate: ['Let a retiring or retired volume take writes again'],
  replace: ['Give up a volume that is gone, and accept an empty folder in its place'],
  adopt: [
    'Allow what the catalog does not know to be removed from a volume',
    ['--erase', 'take a volume of another catalog, and remove everything on it'],
  ],
};

export function addVolumeCommand(program: Command): void {
  const volume = program
    .command('volume')
    .description('List, retire and replace volumes, whether or not Skep is running');
  withExamples(volume, 'skep volume list', 'skep volume retire /mnt/a --wait', 'skep volume replace /mnt/b');
  const list = volume.command('list').description('Show every volume, and what is wrong with any');
  addCatalogOptions(withExamples(list, 'skep volume list --data ./skep-data'))
    .option('--json', 'print JSON')
    .action(async (flags: VolumeFlags) => (await import('./volume.ts')).listVolumes(flags));
  for (const [action, [description, flag]] of Object.entries(ACTIONS)) {
    const command = volume.command(action).description(description).argument('<volume>', 'its folder, or its id');
    withExamples(command, `skep volume ${action} /mnt/a --data ./skep-data`);
    if (flag) command.option(...flag);
    addCatalogOptions(command).action(async (wanted: string, flags: VolumeFlags) =>
      (await import('./volume.ts')).changeVolume(action as VolumeAction, wanted, flags),
    );
  }
}
