import type { VNode } from 'preact';
import { type ApiError, toWire } from '../api/http.ts';
import { upload } from '../api/objects.ts';
import { session } from '../api/session.ts';
import { bytes, plural, sum } from '../format.ts';
import type { Place } from '../place.ts';
import { Store, useStore } from '../store.ts';
import { Button } from '../ui/button.tsx';
import { ask } from '../ui/dialog.tsx';
import { reloadAll } from '../ui/load.ts';
import { metadataOf } from './filters.ts';

interface Upload {
  id: number;
  place: Place;
  name: string;
  file: File;
  headers: Record<string, string>;
  abort: AbortController;
  state: 'waiting' | 'sending' | 'done' | 'failed';
  sentBytes: number;
  error?: string;
}

const AT_ONCE = 3;
const MAX_SHOWN = 50;
const ORDER: Upload['state'][] = ['failed', 'sending', 'waiting', 'done'];

/** They go on while the user looks at other pages. */
const uploads = new Store<Upload[]>([]);
let lastId = 0;

const isOpen = ({ state }: Upload): boolean => state === 'waiting' || state === 'sending';

function update(item: Upload, changes: Partial<Upload>): void {
  Object.assign(item, changes);
  uploads.set([...uploads.value]);
}

function startWaiting(): void {
  const room = AT_ONCE - uploads.value.filter(({ state }) => state === 'sending').length;
  for (const item of uploads.value.filter(({ state }) => state === 'waiting').slice(0, room)) void send(item);
}

async function send(item: Upload): Promise<void> {
  const { place, name, file, headers, abort } = item;
  update(item, { state: 'sending' });
  try {
    await upload(place, name, file, {
      headers,
      signal: abort.signal,
      progress: (sentBytes) => update(item, { sentBytes }),
    });
    update(item, { state: 'done', sentBytes: file.size });
  } catch (error) {
    const { message, status } = error as ApiError;
    const taken = status === 412 && /none-match/i.test(message);
    update(item, {
      state: 'failed',
      error: taken ? 'That name is taken. To overwrite it, upload again with “Replace”.' : message,
    });
  }
  startWaiting();
  if (!uploads.value.some(isOpen)) reloadAll();
}

function cancel(item: Upload): void {
  if (item.state === 'waiting') update(item, { state: 'failed', error: 'Cancelled.' });
  item.abort.abort();
}

function clear(): void {
  for (const item of uploads.value.filter(isOpen)) cancel(item);
  uploads.set([]);
}

// Neither the names nor the files of one user may pass to the next.
session.subscribe(clear);
addEventListener('beforeunload', (event) => uploads.value.some(isOpen) && event.preventDefault());

export const askUpload = (place: Place, prefix: string, files: File[]): void =>
  ask({
    title: files.length === 1 ? `Upload ${files[0]?.name}` : `Upload ${plural(files.length, 'file')}`,
    text: `${bytes(sum(files.map(({ size }) => size)))} to the bucket ${place[2]}.`,
    submit: 'Upload',
    fields: [
      {
        name: 'folder',
        label: 'Folder',
        optional: true,
        value: prefix,
        hint: 'A new one appears with its first object.',
      },
      {
        name: 'metadata',
        label: 'Metadata',
        type: 'lines',
        optional: true,
        placeholder: 'color=red',
        hint: 'One name=value on each line. Search finds objects by it.',
      },
      { name: 'replace', label: 'Replace objects that have the same name', type: 'checkbox' },
    ],
    async run(values) {
      const folder = values('folder') === prefix.trim() ? prefix : values('folder').replace(/([^/])$/, '$1/');
      const headers = Object.fromEntries(metadataOf(values('metadata')).map(([name, value]) => [name, toWire(value)]));
      if (!values('replace')) headers['If-None-Match'] = '*';
      const added = files.map(
        (file): Upload => ({
          id: ++lastId,
          place,
          name: folder + file.name,
          file,
          headers,
          abort: new AbortController(),
          state: 'waiting',
          sentBytes: 0,
        }),
      );
      uploads.set([...uploads.value.filter(({ state }) => state !== 'done'), ...added]);
      startWaiting();
    },
  });

export function Uploads(): VNode | null {
  const all = useStore(uploads);
  if (all.length === 0) return null;
  const [done, failed] = (['done', 'failed'] as const).map(
    (wanted) => all.filter(({ state }) => state === wanted).length,
  );
  const shown = all.toSorted((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state)).slice(0, MAX_SHOWN);
  return (
    <section class="uploads" aria-label="Uploads">
      <header>
        <strong role="status">
          Uploaded {done} of {all.length}
          {failed ? `, ${failed} failed` : ''}
        </strong>
        {all.some(isOpen) ? (
          <Button label="Cancel all" run={clear} />
        ) : (
          <Button look="quiet" icon="close" label="Close uploads" run={clear} />
        )}
      </header>
      <ul>
        {shown.map((item) => (
          <li key={item.id}>
            <div class="stack">
              <bdi>{item.name}</bdi>
              {item.error ? (
                <span class="error small">{item.error}</span>
              ) : (
                <span class="gauge muted small">
                  <progress
                    aria-label={`Progress of ${item.name}`}
                    value={item.state === 'done' ? 1 : item.sentBytes / (item.file.size || 1)}
                  />
                  {item.state === 'done'
                    ? bytes(item.file.size)
                    : `${bytes(item.sentBytes)} of ${bytes(item.file.size)}`}
                </span>
              )}
            </div>
            {isOpen(item) && (
              <Button look="quiet" icon="close" label="Cancel" subject={item.name} run={() => cancel(item)} />
            )}
          </li>
        ))}
      </ul>
    </section>
  );
}
