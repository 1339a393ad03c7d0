import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { ACTIONS } from '../../shared/access/actions.ts';
import { at, call, change, get, send, unless } from '../api/http.ts';
import { capitalised } from '../format.ts';
import type { PageProps } from '../pages.ts';
import { kindOf, type Place } from '../place.ts';
import { linkTo } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { ask } from '../ui/dialog.tsx';
import { Form, pairsOf, type Values } from '../ui/form.tsx';
import { useLoad } from '../ui/load.ts';
import { Await, Card, Notice, Switch } from '../ui/parts.tsx';
import { EXAMPLE_NAMES, LDAP_EXAMPLE, withExample } from './policy-examples.ts';

const [POLICY, IDSYS] = ['policy.json', 'idsys.json'];

async function readDocument(place: Place, name: string): Promise<string> {
  const text = (await (await send('GET', at(place, 'etc', name)).catch(unless(404)))?.text()) ?? '';
  // Its author's own layout is kept, if it has one.
  return text === '' || text.trim().includes('\n') ? text : JSON.stringify(JSON.parse(text), null, 2);
}

function Editor({ place, name, saved }: { place: Place; name: string; saved: string }): VNode {
  // `basis` is what was saved when the user began to type.
  const [draft, setDraft] = useState<{ text: string; basis: string }>();
  const text = draft?.text ?? saved;
  const edit = (edited: string): void => setDraft({ text: edited, basis: draft?.basis ?? saved });
  const path = at(place, 'etc', name);
  async function save(): Promise<string> {
    if (draft && (await readDocument(place, name)) !== draft.basis) {
      throw new Error(
        'Someone else changed this document meanwhile. Copy your text, and discard your changes to see theirs.',
      );
    }
    const message = await change('PUT', path, { body: text });
    setDraft(undefined);
    return message;
  }
  const askRemoval = (): void =>
    ask({
      title: `Remove ${name}?`,
      text:
        name === POLICY
          ? 'The owners and the policies above then decide alone.'
          : 'Its users can no longer log in, and their keys stop working.',
      submit: 'Remove',
      danger: true,
      run: () => change('DELETE', path).finally(() => setDraft(undefined)),
    });
  const placeholder =
    name === POLICY
      ? `This ${kindOf(place)} has no policy of its own.\nIts owners, and whom the policies above allow, have access.\n\nWrite one here, or add an example.`
      : `This ${kindOf(place)} uses the users of the level above.\nFor LDAP, write for example:\n\n${JSON.stringify(LDAP_EXAMPLE, null, 2)}`;
  return (
    <div class="stack body">
      <textarea
        class="editor"
        aria-label={name}
        spellcheck={false}
        rows={20}
        value={text}
        placeholder={placeholder}
        onInput={({ currentTarget }) => edit(currentTarget.value)}
      />
      {name === POLICY && (
        <div class="actions start examples">
          <span class="muted small">Add an example:</span>
          {EXAMPLE_NAMES.map((example) => (
            <Button key={example} label={example} run={async () => edit(withExample(text, example, place))} />
          ))}
        </div>
      )}
      <Form submit="Save" run={save}>
        {text !== saved && <Button label="Discard changes" run={() => setDraft(undefined)} />}
        {saved && <Button label="Remove" subject={name} run={askRemoval} />}
      </Form>
    </div>
  );
}

function Findings({ place }: { place: Place }): VNode {
  const findings = useLoad(() => get<{ kind: string; message: string }[]>(at(place, 'findings')), [], 3);
  return (
    <Card title="Findings" note="Checked a moment after each change.">
      <div class="stack body" aria-live="polite">
        <Await of={findings}>
          {(found) =>
            found.length === 0 ? (
              <Notice tone="good">Nothing risky was found.</Notice>
            ) : (
              found.map(({ message }) => (
                <Notice key={message} tone="warn">
                  {message}
                </Notice>
              ))
            )
          }
        </Await>
      </div>
    </Card>
  );
}

function Explain({ place }: { place: Place }): VNode {
  const [answer, setAnswer] = useState<{ decision: string; reason: string }>();
  async function run(values: Values): Promise<void> {
    setAnswer(undefined);
    const conditions = Object.fromEntries(pairsOf(values('conditions'), /=/));
    const json = {
      user: values('user'),
      action: values('action'),
      resource: values('resource') || undefined,
      conditions,
    };
    setAnswer(await call<typeof answer>('POST', at(place, 'explain'), { json }));
  }
  return (
    <Card title="Explain" note="Would the saved policies allow this, and why?">
      <div class="stack body">
        <Form
          submit="Explain"
          run={run}
          fields={[
            { name: 'user', label: 'User', optional: true, placeholder: 'anonymous' },
            {
              name: 'action',
              label: 'Action',
              value: 'GetObject',
              choices: Object.fromEntries(ACTIONS.toSorted().map((action) => [action, action])),
            },
            { name: 'resource', label: 'Resource', optional: true, placeholder: `/${place[2] ?? 'bucket'}/name` },
            {
              name: 'conditions',
              label: 'Conditions',
              type: 'lines',
              optional: true,
              placeholder: 'SourceIp=10.0.0.7',
            },
          ]}
        />
        <div role="status">
          {answer && (
            <Notice tone={answer.decision === 'allow' ? 'good' : 'warn'}>
              <strong>{answer.decision === 'allow' ? 'Allowed.' : 'Denied.'}</strong> {capitalised(answer.reason)}.
            </Notice>
          )}
        </div>
      </div>
    </Card>
  );
}

export function Policy({ place, query }: PageProps): VNode {
  const hasUsers = place.length < 3;
  const name = hasUsers && query.get('document') === IDSYS ? IDSYS : POLICY;
  const saved = useLoad(() => readDocument(place, name), [name]);
  return (
    <div class="split">
      <Card
        title={name === POLICY ? 'Access policy' : 'Identity document'}
        note={
          name === POLICY
            ? 'Merged with the policies above. A Deny wins.'
            : 'Secrets are hidden, and kept when you save.'
        }
        actions={
          hasUsers && (
            <Switch
              label="Document"
              current={name}
              options={[
                [POLICY, 'Policy'],
                [IDSYS, 'Identity'],
              ]}
              linkOf={(id) => linkTo('policy', place, { document: id })}
            />
          )
        }
      >
        <Await of={saved}>{(text) => <Editor key={name} place={place} name={name} saved={text} />}</Await>
      </Card>
      <div class="column">
        <Findings place={place} />
        <Explain place={place} />
      </div>
    </div>
  );
}
