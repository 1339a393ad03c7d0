import type { VNode } from 'preact';
import { get, send, storage } from '../api/http.ts';
import { SITE } from '../api/site.ts';
import { capitalised } from '../format.ts';
import type { PageProps } from '../pages.ts';
import { go, linkTo } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { ask } from '../ui/dialog.tsx';
import { useLoad } from '../ui/load.ts';
import { Await, Badge, Card, Empty } from '../ui/parts.tsx';
import { SearchBox } from '../ui/search-box.tsx';

interface Setting {
  name: string;
  value: unknown;
  default: unknown;
  meaning: string;
}

const settingsPath = (...name: string[]): string => storage('clusters', SITE.cluster, 'settings', ...name);

/** As `--set` takes it, which the server reads for every setting. */
const textOf = (value: unknown): string => (Array.isArray(value) ? value.join(', ') : String(value ?? ''));
const groupOf = ({ name }: Setting): string => name.split('.')[0] ?? '';

async function write(name: string, value: unknown): Promise<string> {
  await send('PUT', settingsPath(name), { json: { value } });
  return `Changed ${name} on every node.`;
}

const askValue = ({ name, value, default: fallback, meaning }: Setting): void =>
  ask({
    title: name,
    text: meaning,
    submit: 'Save',
    fields: [
      {
        name: 'value',
        label: 'Value',
        value: textOf(value),
        optional: textOf(fallback) === '',
        choices: typeof fallback === 'boolean' ? { true: 'true', false: 'false' } : undefined,
        hint: `${Array.isArray(fallback) ? 'With commas between the items. ' : ''}The default is ${textOf(fallback) || 'empty'}.`,
      },
    ],
    run: (values) => write(name, values('value')),
  });

function Row({ setting }: { setting: Setting }): VNode {
  const { name, value, meaning } = setting;
  const changed = textOf(value) !== textOf(setting.default);
  return (
    <li class="setting">
      <div>
        <strong>{name}</strong> {changed && <Badge tone="warn">changed</Badge>}
        <p class="muted small">{meaning}</p>
      </div>
      <div class="actions">
        {textOf(value) ? <code>{textOf(value)}</code> : <span class="muted">empty</span>}
        {changed && <Button label="Reset" subject={name} run={() => askReset(setting)} />}
        <Button label="Edit" subject={name} run={() => askValue(setting)} />
      </div>
    </li>
  );
}

const askReset = ({ name, default: fallback }: Setting): void =>
  ask({
    title: `Reset ${name}?`,
    text: `It becomes ${textOf(fallback) || 'empty'} on every node.`,
    submit: 'Reset',
    run: () => write(name, fallback),
  });

export function Settings({ query }: PageProps): VNode {
  const settings = useLoad(() => get<Setting[]>(settingsPath()), []);
  const filter = query.get('filter') ?? '';
  return (
    <>
      <div class="toolbar">
        <p class="muted">A change applies to every node, without a restart.</p>
        <SearchBox
          label="Find a setting"
          value={filter}
          search={(text) => go(linkTo('settings', [], { filter: text }))}
        />
      </div>
      <Await of={settings}>
        {(all) => {
          const found = all.filter(({ name, meaning }) =>
            `${name} ${meaning}`.toLowerCase().includes(filter.toLowerCase()),
          );
          if (found.length === 0)
            return (
              <Empty icon="search" title="Nothing matches">
                No setting mentions “{filter}”.
              </Empty>
            );
          return [...new Set(found.map(groupOf))].map((group) => (
            <Card key={group} title={['ec', 'scsp'].includes(group) ? group.toUpperCase() : capitalised(group)}>
              <ul class="lines">
                {found
                  .filter((setting) => groupOf(setting) === group)
                  .map((setting) => (
                    <Row key={setting.name} setting={setting} />
                  ))}
              </ul>
            </Card>
          ));
        }}
      </Await>
    </>
  );
}
