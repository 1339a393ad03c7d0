import type { VNode } from 'preact';
import { ApiError, at, change, get } from '../api/http.ts';
import { bytes, capitalised, plural } from '../format.ts';
import type { PageProps } from '../pages.ts';
import { KINDS, type Kind, type Place, placeOf } from '../place.ts';
import { homeOf } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { ask } from '../ui/dialog.tsx';
import { PAGE_SIZE, pageOf, usePages } from '../ui/load.ts';
import { Badge, Card, Empty, Named, Time } from '../ui/parts.tsx';
import { PagedTable } from '../ui/table.tsx';
import { announce } from '../ui/toasts.tsx';

interface Gone {
  uuid: string;
  kind: Kind;
  tenant?: string;
  domain?: string;
  name: string;
  deletedAt: string;
  deletedBy?: string;
  reclaimAt: string;
  state: string;
  progress: { objectsLeft: number; bytesLeft: number; objectsHeld: number };
}

const above = (gone: Gone): Place => placeOf(gone).slice(0, KINDS.indexOf(gone.kind) - 1);

async function restore(place: Place, gone: Gone, newname?: string): Promise<void> {
  const message = await change('POST', at(place, 'deleted', gone.uuid, 'restore'), { query: { newname } });
  announce(message, { label: 'Open', href: homeOf([...above(gone), newname ?? gone.name]) });
}

const restoreOrRename = (place: Place, gone: Gone): Promise<void> =>
  restore(place, gone).catch((error: unknown) => {
    if (!(error instanceof ApiError && error.status === 409)) throw error;
    ask({
      title: `Restore ${gone.name} under another name`,
      text: error.message,
      submit: 'Restore',
      fields: [{ name: 'name', label: 'New name', value: `${gone.name}-restored` }],
      run: (values) => restore(place, gone, values('name')),
    });
  });

const askReclaim = (place: Place, { uuid, name, progress }: Gone): void =>
  ask({
    title: `Erase ${name} for good?`,
    text: `Its ${plural(progress.objectsLeft, 'object')} can then never be restored.`,
    submit: 'Erase for good',
    danger: true,
    fields: [{ name: 'name', label: 'Type its name to confirm', placeholder: name }],
    async run(values) {
      if (values('name') !== name.trim()) throw new Error(`That is not "${name}".`);
      return change('DELETE', at(place, 'deleted', uuid));
    },
  });

export function Deleted({ place }: PageProps): VNode {
  const pages = usePages(
    async (marker) => pageOf(await get<Gone[]>(at(place, 'deleted'), { marker, size: PAGE_SIZE }), ({ uuid }) => uuid),
    [],
    5,
  );
  return (
    <Card title="Recently deleted" note="Until its grace period ends, each can be restored with all that it held.">
      <PagedTable
        pages={pages}
        keyOf={({ uuid }) => uuid}
        empty={
          <Empty icon="trash" title="Nothing is deleted">
            A deleted{' '}
            {place.length === 0 ? 'tenant, domain or bucket' : place.length === 1 ? 'domain or bucket' : 'bucket'} waits
            here before it is erased.
          </Empty>
        }
        columns={[
          {
            title: 'Name',
            cell: (gone) => (
              <>
                <Named icon={gone.kind}>{gone.name}</Named>
                <p class="muted small under">
                  {gone.kind}
                  {gone.kind !== 'tenant' && ` in ${above(gone).join(' / ')}`}
                </p>
              </>
            ),
          },
          {
            title: 'Holds',
            cell: ({ progress }) =>
              `${plural(progress.objectsLeft, 'object')}, ${bytes(progress.bytesLeft)}${progress.objectsHeld > 0 ? ` (${progress.objectsHeld} locked)` : ''}`,
          },
          {
            title: 'Deleted',
            cell: ({ deletedAt, deletedBy }) => (
              <span>
                <Time value={deletedAt} />{' '}
                {deletedBy && (
                  <span class="muted">
                    by <bdi>{deletedBy}</bdi>
                  </span>
                )}
              </span>
            ),
          },
          {
            title: 'Erased',
            cell: ({ state, reclaimAt }) =>
              state === 'restorable' ? <Time value={reclaimAt} /> : <Badge tone="warn">{capitalised(state)}</Badge>,
          },
          {
            title: 'Actions',
            kind: 'actions',
            cell: (gone) =>
              gone.state === 'restorable' && (
                <>
                  <Button look="primary" label="Restore" subject={gone.name} run={() => restoreOrRename(place, gone)} />
                  <Button
                    look="quiet"
                    icon="trash"
                    label="Erase now"
                    subject={gone.name}
                    run={() => askReclaim(place, gone)}
                  />
                </>
              ),
          },
        ]}
      />
    </Card>
  );
}
