import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { copies, listFeeds } from '../api/feeds.ts';
import { at, get } from '../api/http.ts';
import type { Session } from '../api/session.ts';
import type { Place } from '../place.ts';
import { Button } from '../ui/button.tsx';
import { Icon } from '../ui/icon.tsx';
import { useLoad } from '../ui/load.ts';
import { Card } from '../ui/parts.tsx';
import { askNewContext, type Entry } from './contents.tsx';
import { askFeed } from './feed-form.tsx';
import { askNewKey, type Token } from './keys.tsx';
import { askLimit, type QuotaReport } from './quotas.tsx';

interface Step {
  title: string;
  why: string;
  done: boolean;
  /** Missing until the tenant has a domain. */
  begin?(): void;
}

/** A tenant with more domains than this is past its first steps. */
const MAX_DOMAINS = 5;

async function stepsOf(tenant: Place, session: Session): Promise<Step[]> {
  const names = (await get<Entry[]>(at(tenant, 'domains'), { size: MAX_DOMAINS + 1 })).map(({ name }) => name);
  if (names.length > MAX_DOMAINS) return [];
  const domains = names.map((name) => [...tenant, name]);
  const [first] = domains;
  const [buckets, tokens, quotas, feeds] = await Promise.all([
    Promise.all(domains.map((domain) => get<Entry[]>(at(domain, 'buckets'), { size: 1 }))),
    Promise.all([tenant, ...domains].map((place) => get<Token[]>(at(place, 'tokens')))),
    get<QuotaReport>(at(tenant, 'quota')),
    session.administrator ? listFeeds() : [],
  ]);
  const own: Step[] = [
    {
      title: 'Add a domain',
      why: 'The host name for its buckets.',
      done: first !== undefined,
      begin: () => askNewContext(tenant, true),
    },
    {
      title: 'Add a bucket',
      why: 'Where objects go.',
      done: buckets.flat().length > 0,
      begin: first && (() => askNewContext(first, true)),
    },
    {
      title: 'Make a key',
      why: 'For S3 clients.',
      done: tokens.flat().some(({ s3 }) => s3),
      begin: first && (() => askNewKey(first, session)),
    },
  ];
  if (!session.administrator) return own;
  return [
    ...own,
    {
      title: 'Set a quota',
      why: 'How much it may store.',
      done: Object.values(quotas).some(({ limit }) => limit !== null),
      begin: () => askLimit(tenant, 'storage'),
    },
    {
      title: 'Add a replica',
      why: 'A copy on another cluster.',
      done: first !== undefined && names.every((name) => feeds.some((feed) => copies(feed, name))),
      begin: first && (() => askFeed('replication', { name: `${tenant[0]} replica`, domains: names })),
    },
  ];
}

/** Leads from a new tenant to a useful one. It goes away when all is done, or when the user hides it. */
export function Checklist({ tenant, session }: { tenant: Place; session: Session }): VNode | null {
  const key = `skep.checklist.${tenant[0]}`;
  const [hidden, setHidden] = useState(localStorage.getItem(key) !== null);
  const { data: steps = [] } = useLoad(async () => (hidden ? [] : stepsOf(tenant, session)), [hidden]);
  const next = steps.find(({ done }) => !done);
  if (!next) return null;
  function hide(): void {
    localStorage.setItem(key, 'hidden');
    setHidden(true);
  }
  return (
    <Card
      title="Get started"
      note={`${steps.filter(({ done }) => done).length} of ${steps.length} done`}
      actions={<Button look="quiet" icon="close" label="Hide these steps" run={hide} />}
    >
      <ol class="steps">
        {steps.map((step, index) => (
          <li key={step.title}>
            <button
              type="button"
              class={step === next ? 'next' : step.done ? 'done' : undefined}
              disabled={!step.begin}
              onClick={step.begin}
            >
              <span class="mark">{step.done ? <Icon name="check" /> : index + 1}</span>
              <strong>{step.title}</strong>
              <span class="muted small">{step.done ? 'Done.' : step.begin ? step.why : 'Needs a domain.'}</span>
            </button>
          </li>
        ))}
      </ol>
    </Card>
  );
}
