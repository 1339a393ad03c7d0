import type { VNode } from 'preact';
import { at, change, get, toWire } from '../api/http.ts';
import { dateTime } from '../format.ts';
import type { PageProps } from '../pages.ts';
import { kindOf, type Place } from '../place.ts';
import { go, homeOf, linkTo } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { ask } from '../ui/dialog.tsx';
import { useLoad } from '../ui/load.ts';
import { Await, Card, Facts } from '../ui/parts.tsx';
import { announce } from '../ui/toasts.tsx';

interface Detail {
  uuid: string;
  owner: string | null;
  lastModified: string;
  metadata: Record<string, string>;
}

const askOwner = (place: Place, { owner }: Detail): void =>
  ask({
    title: 'Change the owner',
    text: `The owner may do everything in this ${kindOf(place)} that no policy denies.`,
    submit: 'Save',
    fields: [
      {
        name: 'owner',
        label: 'Owner',
        value: owner ?? '',
        hint: "A login: name, name+tenant, name@domain, or name@ for one of the cluster's users.",
      },
    ],
    run: (values) => change('PUT', at(place), { headers: { 'X-Owner-Meta': toWire(values('owner')) } }),
  });

const askVersioning = (place: Place, present?: string): void =>
  ask({
    title: 'Versioning',
    submit: 'Save',
    fields: [
      {
        name: 'state',
        label: 'When an object is replaced or deleted',
        value: present,
        choices: {
          enabled: 'Keep the old version (enabled)',
          suspended: 'Keep no more, but keep those there are (suspended)',
        },
      },
    ],
    run: (values) => change('PUT', at(place), { headers: { 'Policy-Versioning': values('state') } }),
  });

const askDeletion = (place: Place): void =>
  ask({
    title: `Delete ${place.at(-1)}?`,
    text: 'Clients lose access to all that it holds at once. You can restore it under “Deleted” until its grace period ends.',
    submit: `Delete ${kindOf(place)}`,
    danger: true,
    async run() {
      const message = await change('DELETE', at(place), { query: { recursive: 'yes' } });
      const above = place.slice(0, -1);
      go(homeOf(above));
      announce(message, { label: 'Restore…', href: linkTo('deleted', above) });
    },
  });

export function Properties({ place, session }: PageProps): VNode {
  const detail = useLoad(() => get<Detail>(at(place)), []);
  const kind = kindOf(place);
  return (
    <Await of={detail}>
      {(found) => {
        const { 'policy-versioning': versioning, ...metadata } = found.metadata;
        return (
          <>
            <Card
              title="Details"
              actions={
                <>
                  {kind === 'bucket' && (
                    <Button label="Change versioning" run={() => askVersioning(place, versioning)} />
                  )}
                  <Button label="Change owner" run={() => askOwner(place, found)} />
                </>
              }
            >
              <div class="body">
                <Facts
                  of={[
                    ['Owner', found.owner ?? '–'],
                    ...(kind === 'bucket' || versioning
                      ? [['Versioning', versioning ?? 'off'] as [string, string]]
                      : []),
                    ['Changed', dateTime(found.lastModified)],
                    ['UUID', found.uuid],
                    ...Object.entries(metadata),
                  ]}
                />
              </div>
            </Card>
            {place.length > session.top.length && (
              <Card
                title={`Delete this ${kind}`}
                note="With all that it holds. It can be restored until its grace period ends."
                actions={<Button look="danger" icon="trash" label={`Delete ${kind}`} run={() => askDeletion(place)} />}
              />
            )}
          </>
        );
      }}
    </Await>
  );
}
