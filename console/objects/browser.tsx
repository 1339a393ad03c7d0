import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { download, type ListingRow, listObjects, type ObjectRow } from '../api/objects.ts';
import { bytes } from '../format.ts';
import type { PageProps } from '../pages.ts';
import { go, goUnlessLeft, linkTo, type Query } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { PAGE_SIZE, usePages } from '../ui/load.ts';
import { Badge, Empty, Named, Switch, Time } from '../ui/parts.tsx';
import { SearchBox } from '../ui/search-box.tsx';
import { type Column, PagedTable } from '../ui/table.tsx';
import { askDeletion, Details } from './details.tsx';
import { filtersOf } from './filters.ts';
import { askUpload } from './uploads.tsx';

const isObject = (row: ListingRow): row is ObjectRow => 'name' in row;
const ofObject =
  (cell: Column<ObjectRow>['cell']): Column<ListingRow>['cell'] =>
  (row) =>
    isObject(row) && !row.deletemarker && cell(row);

/** Takes files that are dropped anywhere on the page, which the browser would otherwise open. Says if some hover. */
function useDrop(take: (files: File[]) => void, keys: unknown[]): boolean {
  const [hovering, setHovering] = useState(false);
  useEffect(() => {
    const listening = new AbortController();
    function onDrag(event: DragEvent): void {
      if (!event.dataTransfer?.types.includes('Files')) return;
      event.preventDefault();
      setHovering(event.type === 'dragover');
      const files = [...event.dataTransfer.items]
        .filter((item) => !item.webkitGetAsEntry()?.isDirectory)
        .flatMap((item) => item.getAsFile() ?? []);
      if (event.type === 'drop' && files.length > 0) take(files);
    }
    for (const type of ['dragover', 'dragleave', 'drop'] as const) addEventListener(type, onDrag, listening);
    return () => listening.abort();
  }, keys);
  return hovering;
}

function emptyState(search: string, deleted: boolean, prefix: string): VNode {
  if (search) {
    return (
      <Empty icon="search" title="Nothing matches">
        Try part of a name, <code>color=red</code>, <code>type=image/*</code>, <code>{'size>=1048576'}</code> or{' '}
        <code>{'modified>=2030-01-31'}</code>.
      </Empty>
    );
  }
  if (deleted)
    return (
      <Empty icon="trash" title="No deleted objects">
        In a bucket that keeps versions, deleted objects can be brought back from here.
      </Empty>
    );
  return (
    <Empty icon="upload" title={`This ${prefix ? 'folder' : 'bucket'} is empty`}>
      Drop files here, or choose “Upload”.
    </Empty>
  );
}

export function Objects({ place, query }: PageProps): VNode {
  const [prefix = '', search = '', view = '', object] = ['prefix', 'search', 'view', 'object'].map(
    (name) => query.get(name) ?? undefined,
  );
  const deleted = view === 'deleted';
  const link = (changes: Query): string => linkTo('objects', place, { prefix, search, view, ...changes });
  const pages = usePages(
    async (marker) => {
      // A search, and the deleted, reach into the folders below.
      const shape = deleted ? { deletemarker: 'yes' } : search ? { sync: 'yes' } : { delimiter: '/' };
      return listObjects(place, { ...shape, prefix, marker, size: PAGE_SIZE }, filtersOf(search));
    },
    [prefix, search, deleted],
  );
  const picker = useRef<HTMLInputElement>(null);
  const hovering = useDrop((files) => askUpload(place, prefix, files), [prefix]);
  const folders = [...prefix.matchAll(/[^/]*\//g)].map(({ 0: name, index }) => ({
    name,
    path: prefix.slice(0, index + name.length),
  }));
  const columns: Column<ListingRow>[] = [
    {
      title: 'Name',
      cell: (row) =>
        isObject(row) ? (
          <>
            <Named icon="file" href={link({ object: row.name })}>
              {row.name.slice(prefix.length) || row.name}
            </Named>{' '}
            {row.deletemarker && <Badge tone="warn">deleted</Badge>}
          </>
        ) : (
          <Named icon="folder" href={link({ prefix: row.subdir })}>
            {row.subdir.slice(prefix.length)}
          </Named>
        ),
    },
    { title: 'Type', cell: ofObject((row) => <span class="muted">{row.content_type}</span>) },
    { title: 'Modified', cell: (row) => isObject(row) && <Time value={row.last_modified} /> },
    { title: 'Size', kind: 'number', cell: ofObject((row) => bytes(row.bytes)) },
    {
      title: 'Actions',
      kind: 'actions',
      cell: ofObject(({ name }) => (
        <>
          <Button look="quiet" icon="download" label="Download" subject={name} run={() => download(place, name)} />
          <Button look="quiet" icon="trash" label="Delete" subject={name} run={() => askDeletion(place, name)} />
        </>
      )),
    },
  ];
  return (
    <>
      <div class="toolbar">
        <SearchBox
          label="Search objects"
          placeholder="Search by name or metadata: color=red size>=1024"
          value={search}
          search={(text) => go(link({ search: text }))}
        />
        <div class="actions">
          <Switch
            label="Show"
            current={view}
            options={[
              ['', 'Current'],
              ['deleted', 'Deleted'],
            ]}
            linkOf={(id) => link({ view: id })}
          />
          <Button look="primary" icon="upload" label="Upload" subject="files" run={() => picker.current?.click()} />
        </div>
        <input
          ref={picker}
          type="file"
          multiple
          hidden
          onChange={({ currentTarget }) => {
            if (currentTarget.files?.length) askUpload(place, prefix, [...currentTarget.files]);
            currentTarget.value = '';
          }}
        />
      </div>
      <section class={hovering ? 'card dropping' : 'card'} aria-label="Objects">
        <header>
          <nav class="folders" aria-label="Folders">
            <Named icon="bucket" href={link({ prefix: '' })}>
              {place[2]}/
            </Named>
            {folders.map(({ name, path }) => (
              <a key={path} href={link({ prefix: path })}>
                <bdi>{name}</bdi>
              </a>
            ))}
          </nav>
          {search && <span class="muted small">Matches here and in the folders below</span>}
        </header>
        <PagedTable
          pages={pages}
          columns={columns}
          keyOf={(row) => (isObject(row) ? `o${row.name}` : `f${row.subdir}`)}
          empty={emptyState(search, deleted, prefix)}
        />
      </section>
      {object && <Details key={object} place={place} name={object} onClose={() => goUnlessLeft(link({}))} />}
    </>
  );
}
