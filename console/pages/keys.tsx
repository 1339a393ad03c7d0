import type { VNode } from 'preact';
import { at, basic, call, change, get, toWire } from '../api/http.ts';
import type { Session } from '../api/session.ts';
import { SITE } from '../api/site.ts';
import type { PageProps } from '../pages.ts';
import { kindOf, type Place } from '../place.ts';
import { Button } from '../ui/button.tsx';
import { Copyable } from '../ui/copyable.tsx';
import { ask, closeDialog, show } from '../ui/dialog.tsx';
import { PAGE_SIZE, pageOf, usePages } from '../ui/load.ts';
import { Badge, Card, Empty, Named, Notice, Time } from '../ui/parts.tsx';
import { PagedTable } from '../ui/table.tsx';

export interface Token {
  id: string;
  token?: string;
  secret?: string;
  owner: string;
  creation: string;
  expiration: string;
  s3: boolean;
  'x-custom-meta-name'?: string;
}

const newSecret = (): string =>
  Array.from(crypto.getRandomValues(new Uint8Array(20)), (byte) => byte.toString(16).padStart(2, '0')).join('');

function exampleFor([, domain]: Place, { token, secret }: Token): string {
  if (!secret)
    return `curl -H 'Authorization: Bearer ${token}' \\\n  '${SITE.scsp[0]}/?format=json${domain ? `&domain=${domain}` : ''}'`;
  return [
    `export AWS_ACCESS_KEY_ID=${token}`,
    `export AWS_SECRET_ACCESS_KEY=${secret}`,
    `aws --endpoint-url ${SITE.s3 ?? 'S3_ADDRESS'} s3 ls`,
  ].join('\n');
}

const showMade = (place: Place, made: Token): void =>
  show(
    made.secret ? 'Your new key' : 'Your new token',
    <>
      <Notice tone="warn">Copy it now. {made.secret ? 'The secret' : 'It'} is not shown here again.</Notice>
      <Copyable label={made.secret ? 'Access key' : 'Token'} text={made.token ?? ''} />
      {made.secret && <Copyable label="Secret key" text={made.secret} />}
      {made.secret && place.length < 2 && (
        <p class="muted">
          To reach one of the domains with it, use that domain's name as the endpoint's host. A key made in a domain
          works at any address.
        </p>
      )}
      <Copyable label="Try it" text={exampleFor(place, made)} />
      <div class="actions">
        <Button look="primary" label="Done" run={closeDialog} />
      </div>
    </>,
  );

export const askNewKey = (place: Place, { user }: Session): void =>
  ask({
    title: 'New key',
    text: `It has its user's rights, inside ${place.length > 0 ? `the ${kindOf(place)} ${place.at(-1)}` : 'the whole cluster'}.`,
    submit: 'Create key',
    fields: [
      { name: 'name', label: 'Name', optional: true, placeholder: 'nightly backup' },
      { name: 'kind', label: 'Kind', choices: { s3: 'S3 key pair', token: 'Token for SCSP and the management API' } },
      {
        name: 'days',
        label: 'Lasts',
        value: '365',
        choices: { 1: '1 day', 30: '30 days', 90: '90 days', 365: '1 year', 3650: '10 years' },
      },
      { name: 'owner', label: 'For the user', optional: true, placeholder: user },
      {
        name: 'password',
        label: 'Your password',
        type: 'password',
        autocomplete: 'current-password',
        hint: 'A session cannot make a key that outlives it.',
      },
    ],
    async run(values) {
      const headers = {
        ...basic(user, values('password')),
        'X-User-Token-Expires-Meta': `+${values('days')}`,
        ...(values('kind') === 's3' && { 'X-User-Secret-Key-Meta': newSecret() }),
        ...(values('name') && { 'X-Custom-Meta-Name': toWire(values('name')) }),
        ...(values('owner') && { 'X-Owner-Meta': toWire(values('owner')) }),
      };
      showMade(place, await call<Token>('POST', at(place, 'tokens'), { query: { setcookie: 'false' }, headers }));
    },
  });

const nameOf = (token: Token): string => token['x-custom-meta-name'] ?? token.id.slice(0, 8);

const askRevocation = (place: Place, token: Token): void =>
  ask({
    title: `Revoke ${nameOf(token)}?`,
    text: 'Whatever uses it is refused from now on. This cannot be undone.',
    submit: 'Revoke',
    danger: true,
    run: () => change('DELETE', at(place, 'tokens', token.id)),
  });

export function Keys({ place, session }: PageProps): VNode {
  const pages = usePages(
    async (marker) => pageOf(await get<Token[]>(at(place, 'tokens'), { marker, size: PAGE_SIZE }), ({ id }) => id),
    [],
  );
  return (
    <Card
      title="Keys and tokens"
      note={`Those made for this ${kindOf(place)}.${place.length < 2 ? ' Each domain lists its own.' : ''}`}
      actions={<Button look="primary" icon="plus" label="New key" run={() => askNewKey(place, session)} />}
    >
      <PagedTable
        pages={pages}
        keyOf={({ id }) => id}
        empty={
          <Empty icon="key" title="No keys yet">
            A key lets a program in without a password, over S3 or SCSP.
          </Empty>
        }
        columns={[
          {
            title: 'Name',
            cell: (token) => (
              <>
                <Named icon="key">{nameOf(token)}</Named>{' '}
                {token.id === session.tokenId && <Badge tone="good">this session</Badge>}
              </>
            ),
          },
          { title: 'Kind', cell: ({ s3 }) => (s3 ? 'S3 key pair' : 'Token') },
          { title: 'User', cell: ({ owner }) => <bdi>{owner}</bdi> },
          { title: 'Made', cell: ({ creation }) => <Time value={creation} /> },
          { title: 'Expires', cell: ({ expiration }) => <Time value={expiration} /> },
          {
            title: 'Actions',
            kind: 'actions',
            cell: (token) => <Button label="Revoke" subject={nameOf(token)} run={() => askRevocation(place, token)} />,
          },
        ]}
      />
    </Card>
  );
}
