import { FEED_TYPES, type Feed, feedPath } from '../api/feeds.ts';
import { send, storage } from '../api/http.ts';
import { commaList } from '../format.ts';
import { ask } from '../ui/dialog.tsx';
import type { Field, Values } from '../ui/form.tsx';

const TARGETS: Record<'replication' | 's3backup', { text: string; fields: Field[] }> = {
  replication: {
    text: 'Copies what exists, and then each change, to another Skep cluster.',
    fields: [
      {
        name: 'url',
        label: 'SCSP address of the other cluster',
        type: 'url',
        placeholder: 'https://site-b.example.com:8080',
      },
      { name: 'user', label: 'Its administrator', value: 'admin' },
      { name: 'password', label: 'Their password', type: 'password' },
    ],
  },
  s3backup: {
    text: 'Copies what exists, and then each change, to an S3 bucket that skep restore can rebuild from.',
    fields: [
      { name: 'endpoint', label: 'Endpoint', type: 'url', optional: true, placeholder: 'Amazon S3' },
      { name: 'region', label: 'Region', optional: true, placeholder: 'us-east-1' },
      { name: 'bucket', label: 'Bucket' },
      { name: 'prefix', label: 'Folder in the bucket', optional: true },
      { name: 'accessKeyId', label: 'Access key' },
      { name: 'secretAccessKey', label: 'Secret key', type: 'password' },
    ],
  },
};

/** Edits a feed that has an id, and otherwise makes one that starts from the given fields. */
export function askFeed(type: keyof typeof TARGETS, feed: Partial<Feed> = {}): void {
  const exists = feed.id !== undefined;
  const { text, fields } = TARGETS[type];
  const noun = type === 'replication' ? 'replica' : FEED_TYPES[type];
  const targetFields = fields.map(
    (field): Field =>
      exists && field.type === 'password'
        ? { ...field, optional: true, placeholder: 'unchanged' }
        : { ...field, value: feed.target?.[field.name] ?? field.value },
  );
  async function run(values: Values): Promise<string> {
    const json = {
      name: values('name'),
      target: Object.fromEntries(
        fields.map(({ name }) => [name, values(name) || (name === 'prefix' ? '' : undefined)]),
      ),
      domains: commaList(values('domains')),
      excludeDomains: commaList(values('excludeDomains')),
      propagateDeletes: values('propagateDeletes') === 'on',
    };
    await (exists ? send('PATCH', feedPath(feed as Feed), { json }) : send('POST', storage(`${type}feeds`), { json }));
    return `${exists ? 'Changed' : 'Created'} the ${noun} "${json.name}".`;
  }
  ask({
    title: exists ? `Edit ${feed.name}` : `New ${noun}`,
    text,
    submit: exists ? 'Save' : `Create ${noun}`,
    run,
    fields: [
      { name: 'name', label: 'Name', value: feed.name },
      ...targetFields,
      {
        name: 'domains',
        label: 'Only these domains',
        optional: true,
        value: feed.domains?.join(', '),
        placeholder: 'all',
        hint: 'With commas between them. * stands for any text.',
      },
      { name: 'excludeDomains', label: 'But not these', optional: true, value: feed.excludeDomains?.join(', ') },
      {
        name: 'propagateDeletes',
        label: 'Delete there what is deleted here',
        type: 'checkbox',
        value: feed.propagateDeletes === false ? '' : 'on',
      },
    ],
  });
}
