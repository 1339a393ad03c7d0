import type { VNode } from 'preact';
import { at, change, get, ifAllowed, toWire } from '../api/http.ts';
import { type Metric, type UsageRow, usagePath } from '../api/usage.ts';
import { bytes, count } from '../format.ts';
import type { PageProps } from '../pages.ts';
import { childKindOf, isBuiltIn, type Kind, type Place, SYSTEM } from '../place.ts';
import { go, homeOf, linkTo } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { ask } from '../ui/dialog.tsx';
import type { Field, Values } from '../ui/form.tsx';
import { PAGE_SIZE, pageOf, useLoad, usePages } from '../ui/load.ts';
import { Badge, Card, Empty, Named, Time } from '../ui/parts.tsx';
import { SearchBox } from '../ui/search-box.tsx';
import { PagedTable } from '../ui/table.tsx';
import { Checklist } from './checklist.tsx';

export interface Entry {
  name: string;
  owner?: string | null;
  lastModified?: string;
}

const MEANINGS: Partial<Record<Kind, string>> = {
  tenant: 'A tenant is a customer or a team, with its own users, domains and quotas.',
  domain: 'A domain holds buckets. Clients choose it by its host name.',
  bucket: 'A bucket holds objects.',
};

const fieldsFor = (place: Place): Field[] =>
  [
    [
      { name: 'name', label: 'Name', placeholder: 'acme' },
      {
        name: 'owner',
        label: 'Owner',
        optional: true,
        placeholder: 'alice',
        hint: 'A new user who runs this tenant, and sees no other.',
      },
      { name: 'password', label: "Owner's password", type: 'password', optional: true },
    ],
    [
      {
        name: 'name',
        label: 'Name',
        value: place[0] === SYSTEM ? '' : place[0],
        hint: 'A host name, unique in the cluster, such as files.example.com.',
      },
    ],
    [
      { name: 'name', label: 'Name', placeholder: 'photos' },
      { name: 'versioning', label: 'Keep old versions of objects', type: 'checkbox' },
    ],
  ][place.length] as Field[];

/** `stay` keeps the user on the page that they are on. */
export function askNewContext(above: Place, stay = false): void {
  const kind = childKindOf(above);
  // If adding the owner fails, a second try must not trip over the tenant that the first one made.
  let made: string | undefined;
  async function run(values: Values): Promise<string> {
    const [name, owner, password] = [values('name'), values('owner'), values('password')];
    if (!owner !== !password) throw new Error('Give the owner both a name and a password, or neither.');
    const place = [...above, name];
    const message = await change('PUT', at(place), {
      headers: {
        ...(made !== name && { 'If-None-Match': '*' }),
        ...(owner && { 'X-Owner-Meta': toWire(`${owner}+${name}`) }),
        ...(values('versioning') && { 'Policy-Versioning': 'enabled' }),
      },
    });
    made = name;
    if (owner) await change('PUT', at(place, 'users', owner), { json: { password } });
    if (!stay) go(homeOf(place));
    return message;
  }
  ask({ title: `New ${kind}`, text: MEANINGS[kind], fields: fieldsFor(above), submit: `Create ${kind}`, run });
}

export function Contents({ place, query, session }: PageProps): VNode {
  const kind = childKindOf(place);
  const prefix = query.get('prefix') ?? '';
  const pages = usePages<Entry>(
    async (marker) => {
      const page = pageOf(
        await get<Entry[]>(at(place, `${kind}s`), { marker, prefix, size: PAGE_SIZE }),
        ({ name }) => name,
      );
      const lacksBuiltIn =
        kind === 'tenant' && !marker && SYSTEM.startsWith(prefix) && !page.rows.some(({ name }) => name === SYSTEM);
      return lacksBuiltIn ? { ...page, rows: [...page.rows, { name: SYSTEM }] } : page;
    },
    [prefix],
  );
  const byChild = async (metric: Metric): Promise<Map<string | undefined, number | undefined> | undefined> => {
    const rows = await ifAllowed(get<UsageRow[]>(usagePath(place, metric, 'current', 'children')));
    return rows && new Map(rows.map((row) => [row[kind], row[metric]]));
  };
  const [sizes, objects] =
    useLoad(() => Promise.all([byChild('bytesSize'), byChild('objectsStored')]), [], 10).data ?? [];
  return (
    <>
      {place.length === 1 && !isBuiltIn(place) && <Checklist tenant={place} session={session} />}
      <Card
        title={`All ${kind}s`}
        note={MEANINGS[kind]}
        actions={
          <>
            <SearchBox
              label="Name starts with"
              value={prefix}
              search={(text) => go(linkTo('contents', place, { prefix: text }))}
            />
            <Button look="primary" icon="plus" label={`New ${kind}`} run={() => askNewContext(place)} />
          </>
        }
      >
        <PagedTable
          pages={pages}
          keyOf={({ name }) => name}
          empty={
            prefix ? (
              <Empty icon="search" title="Nothing matches">
                No {kind} has a name that starts with “{prefix}”.
              </Empty>
            ) : (
              <Empty icon={kind} title={`No ${kind}s yet`}>
                Make the first with “New {kind}”.
              </Empty>
            )
          }
          columns={[
            {
              title: 'Name',
              cell: ({ name }) => (
                <>
                  <Named icon={kind} href={homeOf([...place, name])}>
                    {name}
                  </Named>{' '}
                  {isBuiltIn([...place, name]) && <Badge tone="plain">built in</Badge>}
                </>
              ),
            },
            { title: 'Owner', cell: ({ owner }) => <bdi>{owner ?? '–'}</bdi> },
            { title: 'Changed', cell: ({ lastModified }) => (lastModified ? <Time value={lastModified} /> : '–') },
            { title: 'Objects', kind: 'number', cell: ({ name }) => (objects ? count(objects.get(name) ?? 0) : '–') },
            { title: 'Stored', kind: 'number', cell: ({ name }) => (sizes ? bytes(sizes.get(name) ?? 0) : '–') },
          ]}
        />
      </Card>
    </>
  );
}
