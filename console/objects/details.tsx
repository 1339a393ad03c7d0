import type { VNode } from 'preact';
import { unless } from '../api/http.ts';
import { deleteObject, download, headersOf, listObjects, type ObjectRow } from '../api/objects.ts';
import { bytes, count, dateTime } from '../format.ts';
import type { Place } from '../place.ts';
import { Button } from '../ui/button.tsx';
import { ask, Dialog } from '../ui/dialog.tsx';
import { PAGE_SIZE, useLoad, usePages } from '../ui/load.ts';
import { Await, Badge, Facts, Notice } from '../ui/parts.tsx';
import { PagedTable } from '../ui/table.tsx';

const METADATA =
  /^(x-(?!(owner|last-modified-by)-meta$).+-meta(-.+)?|content-(disposition|encoding|language|md5)|cache-control|lifepoint)$/;

export const askDeletion = (place: Place, name: string, deleted?: () => void): void =>
  ask({
    title: `Delete ${name}?`,
    text: 'Unless the bucket keeps versions, this cannot be undone.',
    submit: 'Delete object',
    danger: true,
    async run() {
      await deleteObject(place, name);
      deleted?.();
      return `Deleted "${name}".`;
    },
  });

const askVersionDeletion = (place: Place, { name, hash, last_modified }: ObjectRow): void =>
  ask({
    title: 'Delete this version for good?',
    text: `The version of ${name} from ${dateTime(last_modified)} cannot be restored.`,
    submit: 'Delete version',
    danger: true,
    run: () => deleteObject(place, name, hash).then(() => 'Deleted the version.'),
  });

function Versions({ place, name }: { place: Place; name: string }): VNode {
  const pages = usePages(
    async (marker) => {
      // As a filter the name is a pattern. The prefix keeps it exact in letter case, and the test in length.
      const pattern = `name=${encodeURIComponent(name.replace(/[*?<>\\]/g, '?'))}`;
      const { rows, next } = await listObjects<ObjectRow>(
        place,
        { versions: 'yes', prefix: name, marker, size: PAGE_SIZE },
        [pattern],
      );
      return { rows: rows.filter((row) => row.name === name), next };
    },
    [name],
  );
  const newest = pages.number === 1 ? pages.data?.[0] : undefined;
  function actionsOf(row: ObjectRow): VNode {
    const subject = `the version of ${dateTime(row.last_modified)}`;
    if (row.deletemarker && row === newest) {
      return (
        <Button
          label="Undo delete"
          run={() => deleteObject(place, name, row.hash).then(() => `Removed the delete marker of "${name}".`)}
        />
      );
    }
    return (
      <>
        {!row.deletemarker && (
          <Button
            look="quiet"
            icon="download"
            label="Download"
            subject={subject}
            run={() => download(place, name, row.hash)}
          />
        )}
        <Button look="quiet" icon="trash" label="Delete" subject={subject} run={() => askVersionDeletion(place, row)} />
      </>
    );
  }
  return (
    <PagedTable
      pages={pages}
      keyOf={({ hash }) => hash}
      empty={<p class="muted">None are kept.</p>}
      columns={[
        {
          title: 'Written',
          cell: (row) => (
            <>
              {dateTime(row.last_modified)}{' '}
              {row.deletemarker ? (
                <Badge tone="warn">deleted</Badge>
              ) : (
                row === newest && <Badge tone="good">current</Badge>
              )}
            </>
          ),
        },
        { title: 'Size', kind: 'number', cell: (row) => (row.deletemarker ? '–' : bytes(row.bytes)) },
        { title: 'Actions', kind: 'actions', cell: actionsOf },
      ]}
    />
  );
}

/** Shows what is known of an object, and never its content. */
export function Details({ place, name, onClose }: { place: Place; name: string; onClose(): void }): VNode {
  const current = useLoad(async () => (await headersOf(place, name).catch(unless(404))) ?? null, [name]);
  return (
    <Dialog drawer title={name} onClose={onClose}>
      <Await of={current}>
        {(headers) => {
          if (!headers) return <Notice tone="warn">This object is deleted, or never existed.</Notice>;
          const size = Number(headers.get('content-length'));
          const metadata = [...headers].filter(([header]) => METADATA.test(header));
          return (
            <>
              <div class="actions start">
                <Button look="primary" icon="download" label="Download" run={() => download(place, name)} />
                <Button icon="trash" label="Delete" run={() => askDeletion(place, name, onClose)} />
              </div>
              <Facts
                of={[
                  ['Size', size < 1024 ? bytes(size) : `${bytes(size)} (${count(size)} bytes)`],
                  ['Type', headers.get('content-type') ?? '–'],
                  ['Modified', headers.has('last-modified') ? dateTime(headers.get('last-modified') ?? '') : '–'],
                  ['Owner', headers.get('x-owner-meta') ?? '–'],
                  ['Etag', headers.get('etag')?.replaceAll('"', '') ?? '–'],
                ]}
              />
              <h3>Metadata</h3>
              {metadata.length > 0 ? <Facts of={metadata} /> : <p class="muted">It has none.</p>}
            </>
          );
        }}
      </Await>
      <h3>Versions</h3>
      <Versions place={place} name={name} />
    </Dialog>
  );
}
