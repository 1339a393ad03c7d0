import type { VNode } from 'preact';
import { at, change, get } from '../api/http.ts';
import { commaList } from '../format.ts';
import type { PageProps } from '../pages.ts';
import { kindOf, type Place } from '../place.ts';
import { linkTo } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { ask } from '../ui/dialog.tsx';
import type { Field } from '../ui/form.tsx';
import { useLoad } from '../ui/load.ts';
import { Await, Card, Empty, Named } from '../ui/parts.tsx';
import { Table } from '../ui/table.tsx';

interface User {
  user: string;
  name: string;
  groups: string[];
}

const groupsField = (groups: string[] = []): Field => ({
  name: 'groups',
  label: 'Groups',
  optional: true,
  value: groups.join(', '),
  hint: 'With commas between them. A policy can name a group.',
});

const askNewUser = (place: Place, present: User[]): void =>
  ask({
    title: 'New user',
    text:
      present.length === 0 &&
      place.length > 0 &&
      `Once this ${kindOf(place)} has users of its own, a plain name means one of them. The cluster's users then log in here as name@.`,
    submit: 'Create user',
    fields: [{ name: 'name', label: 'Name' }, { name: 'password', label: 'Password', type: 'password' }, groupsField()],
    async run(values) {
      const name = values('name');
      if (present.some((user) => user.name.toLowerCase() === name.toLowerCase()))
        throw new Error(`There is already a user named "${name}".`);
      return change('PUT', at(place, 'users', name), {
        json: { password: values('password'), groups: commaList(values('groups')) },
      });
    },
  });

const askChange = (place: Place, { name, groups }: User): void =>
  ask({
    title: `Edit ${name}`,
    submit: 'Save',
    fields: [{ name: 'password', label: 'New password', type: 'password', optional: true }, groupsField(groups)],
    run: (values) =>
      change('PUT', at(place, 'users', name), {
        json: { password: values('password') || undefined, groups: commaList(values('groups')) },
      }),
  });

const askRemoval = (place: Place, { name }: User): void =>
  ask({
    title: `Remove ${name}?`,
    text: 'Their keys and tokens stop working. Their objects stay.',
    submit: 'Remove user',
    danger: true,
    run: () => change('DELETE', at(place, 'users', name)),
  });

export function Users({ place }: PageProps): VNode {
  const users = useLoad(() => get<User[]>(at(place, 'users')), []);
  const { data } = users;
  return (
    <Card
      title={`Users of this ${kindOf(place)}`}
      note={
        <>
          A user may do nothing until they own something or a <a href={linkTo('policy', place)}>policy</a> allows it.
        </>
      }
      actions={data && <Button look="primary" icon="plus" label="New user" run={() => askNewUser(place, data)} />}
    >
      <Await of={users}>
        {(rows) => (
          <Table
            rows={rows}
            keyOf={({ name }) => name}
            empty={
              <Empty icon="users" title="No users of its own">
                The users of the level above apply here. Add a user, or connect LDAP in the{' '}
                <a href={linkTo('policy', place, { document: 'idsys.json' })}>identity document</a>.
              </Empty>
            }
            columns={[
              { title: 'Name', cell: ({ name }) => <Named icon="users">{name}</Named> },
              { title: 'Logs in as', cell: ({ user }) => <code>{user}</code> },
              { title: 'Groups', cell: ({ groups }) => groups.join(', ') || '–' },
              {
                title: 'Actions',
                kind: 'actions',
                cell: (user) => (
                  <>
                    <Button label="Edit" subject={user.name} run={() => askChange(place, user)} />
                    <Button
                      look="quiet"
                      icon="trash"
                      label="Remove"
                      subject={user.name}
                      run={() => askRemoval(place, user)}
                    />
                  </>
                ),
              },
            ]}
          />
        )}
      </Await>
    </Card>
  );
}
