import { formatBytes } from '../../shared/format-bytes.ts';
import { type Api, listAll, pathOf, type Row } from './api.ts';
import type { ClientCommand } from './command.ts';
import { showProgress } from './terminal.ts';

interface Deleted extends Row {
  uuid: string;
  state: string;
  progress: { objectsLeft: number; bytesLeft: number; objectsHeld: number };
}

const SAMPLES = ['acme', 'files.acme.test', 'photos'];
const listDeleted = (api: Api, place?: string): Promise<Deleted[]> =>
  listAll(api, `${pathOf(place, [0, 1, 2])}/deleted`, 'uuid') as Promise<Deleted[]>;

const followReclamation = (api: Api, within: string | undefined, uuid: unknown): Promise<void> =>
  showProgress(async () => {
    const entry = (await listDeleted(api, within)).find((deleted) => deleted.uuid === uuid);
    if (entry?.state === 'held')
      throw new Error(`${entry.progress.objectsHeld} locked objects stay until they are free. The rest is reclaimed.`);
    return (
      entry && `Reclaiming: ${entry.progress.objectsLeft} objects and ${formatBytes(entry.progress.bytesLeft)} left`
    );
  });

export function contextCommands(depth: 1 | 2 | 3): ClientCommand[] {
  const levels = ['tenant', 'domain', 'bucket'].slice(0, depth);
  const [kind, form, sample] = [levels.at(-1), levels.join('/'), SAMPLES.slice(0, depth).join('/')];
  const above = (place = ''): string => place.split('/').filter(Boolean).slice(0, -1).join('/');
  return [
    {
      usage: depth === 1 ? 'list' : `list <${above(form)}>`,
      description: `List ${kind}s`,
      examples: [above(sample)],
      columns: ['name', 'owner', 'lastModified', 'uuid'],
      run: (api, [place]) => listAll(api, `${pathOf(place, [depth - 1])}/${kind}s`, 'name'),
    },
    {
      usage: `create <${form}>`,
      description: `Create a ${kind}`,
      examples: [sample, `${sample} --owner alice+acme`],
      options: {
        '--owner <user>': 'who owns it (default: you)',
        ...(depth > 1 && { '--versioning <state>': 'enabled, suspended or disabled' }),
      },
      run: (api, [place], { owner, versioning }) =>
        api('PUT', pathOf(place, [depth]), {
          headers: { 'If-None-Match': '*', 'X-Owner-Meta': owner, 'Policy-Versioning': versioning },
        }),
    },
    {
      usage: `show <${form}>`,
      description: `Show a ${kind}'s owner and metadata`,
      examples: [sample],
      columns: ['name', 'uuid', 'owner', 'lastModified', 'metadata'],
      run: (api, [place]) => api('GET', pathOf(place, [depth])),
    },
    {
      usage: `delete <${form}>`,
      description: `Delete a ${kind}`,
      examples: [`${sample} --recursive`],
      options: {
        '--recursive': 'also what it holds; "skep deleted restore" undoes this during the grace period',
        '--now': 'also what it holds, for good, and wait until the space is free',
      },
      async run(api, [place], { recursive, now }) {
        const path = pathOf(place, [depth]);
        const { uuid } = now ? await api('GET', path) : { uuid: undefined };
        const outcome = await api('DELETE', path, { query: { recursive: now ? 'now' : recursive && 'yes' } });
        if (now) await followReclamation(api, above(place), uuid);
        return outcome;
      },
    },
  ];
}

const WITHIN = { '--in <place>': "your tenant or domain, if you are not the cluster's administrator" };

/** Takes a name too, so that nobody has to look for a UUID. */
async function deletedUuid(api: Api, within: string | undefined, wanted = ''): Promise<string> {
  const fullName = ({ kind, tenant, domain, name }: Row): string =>
    [kind !== 'tenant' && tenant, kind === 'bucket' && domain, name].filter(Boolean).join('/');
  const found = (await listDeleted(api, within)).filter((entry) =>
    [entry.uuid, entry.name, fullName(entry)].includes(wanted),
  );
  if (found.length > 1)
    throw new Error(`Several are named "${wanted}". Give one UUID of: ${found.map(({ uuid }) => uuid).join(', ')}.`);
  if (!found[0]) throw new Error(`Nothing deleted is named "${wanted}". See skep deleted list.`);
  return found[0].uuid;
}

export const DELETED_COMMANDS: ClientCommand[] = [
  {
    usage: 'list [place]',
    description: 'List what is deleted and not yet reclaimed',
    examples: ['', 'acme'],
    columns: ['kind', 'tenant', 'domain', 'name', 'state', 'deletedAt', 'reclaimAt', 'uuid'],
    run: (api, [place]) => listDeleted(api, place),
  },
  {
    usage: 'restore <name-or-uuid>',
    description: 'Bring a deleted tenant, domain or bucket back, whole',
    examples: ['photos', 'acme/files.acme.test/photos --as old-photos'],
    options: { ...WITHIN, '--as <name>': 'restore it under another name' },
    run: async (api, [wanted], options) =>
      api('POST', `${pathOf(options.in)}/deleted/${await deletedUuid(api, options.in, wanted)}/restore`, {
        query: { newname: options.as },
      }),
  },
  {
    usage: 'reclaim <name-or-uuid>',
    description: 'End its grace period, and wait until its space is free',
    examples: ['photos'],
    options: WITHIN,
    async run(api, [wanted], options) {
      const uuid = await deletedUuid(api, options.in, wanted);
      await api('DELETE', `${pathOf(options.in)}/deleted/${uuid}`);
      await followReclamation(api, options.in, uuid);
      return { message: `Reclaimed ${wanted}.` };
    },
  },
];
