import type { VNode } from 'preact';
import { at, change, get } from '../api/http.ts';
import { bytes } from '../format.ts';
import type { PageProps } from '../pages.ts';
import { kindOf, type Place } from '../place.ts';
import type { Query } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { ask } from '../ui/dialog.tsx';
import { useLoad } from '../ui/load.ts';
import { Await, Badge, Card, Meter, Notice, Time } from '../ui/parts.tsx';

const METRICS = {
  storage: { title: 'Storage', note: 'The size of the objects.' },
  rawstorage: { title: 'Raw storage', note: 'With copies and parity.' },
  bandwidth: { title: 'Bandwidth', note: 'In and out, this month.' },
};
type QuotaMetric = keyof typeof METRICS;

const PAST_LIMIT = {
  nowrite: 'Refuse writes',
  read: 'Refuse writes and deletes',
  lock: 'Refuse everything',
  notify: 'Only report it',
};
const STATES = { ok: 'Allow everything', ...PAST_LIMIT };
const BADGES: Record<keyof typeof STATES, string> = {
  ok: 'OK',
  notify: 'Reported',
  nowrite: 'No writes',
  read: 'Read only',
  lock: 'Locked',
};

interface Quota {
  limit: number | null;
  use: number;
  state: keyof typeof STATES;
  statePastLimit: keyof typeof STATES | null;
  override: { state: keyof typeof STATES; deadline: string } | null;
}

export type QuotaReport = Record<QuotaMetric, Quota>;

const put = (place: Place, metric: QuotaMetric, part: string, query?: Query): Promise<string> =>
  change('PUT', at(place, 'quota', metric, part), { query });

export function askLimit(place: Place, metric: QuotaMetric, quota?: Quota): void {
  const present = quota?.limit ?? undefined;
  const shown = present === undefined ? undefined : bytes(present);
  ask({
    title: `${METRICS[metric].title} limit of ${place.at(-1)}`,
    submit: 'Save limit',
    fields: [
      { name: 'limit', label: 'Limit', value: shown, placeholder: '250 GiB', hint: 'A size such as 500 MiB or 2 TiB.' },
      { name: 'state', label: 'Past the limit', choices: PAST_LIMIT, value: quota?.statePastLimit ?? undefined },
    ],
    // The size is shown rounded, and must not change for that alone.
    run: (values) =>
      put(place, metric, 'limit', {
        limit: values('limit') === shown ? present : values('limit') || '?',
        state: values('state'),
      }),
  });
}

const askOverride = (place: Place, metric: QuotaMetric): void =>
  ask({
    title: `Override the ${METRICS[metric].title.toLowerCase()} quota`,
    text: 'For a while this holds whatever the use, such as to give time for a clean-up.',
    submit: 'Override',
    fields: [
      { name: 'state', label: 'Meanwhile', choices: STATES },
      { name: 'duration', label: 'For', value: '2d', hint: 'Such as 30m, 12h, 2d or 1w.' },
    ],
    run: (values) => put(place, metric, 'override', { state: values('state'), duration: values('duration') }),
  });

function QuotaCard({
  place,
  metric,
  quota,
  editable,
}: {
  place: Place;
  metric: QuotaMetric;
  quota: Quota;
  editable: boolean;
}): VNode {
  const { limit, use, state, statePastLimit, override } = quota;
  const { title, note } = METRICS[metric];
  const tone = state === 'ok' ? 'good' : state === 'notify' ? 'warn' : 'bad';
  return (
    <Card
      title={title}
      note={note}
      actions={(limit !== null || override) && <Badge tone={tone}>{BADGES[state]}</Badge>}
    >
      <div class="stack body">
        <p>
          <strong class="figure">{bytes(use)}</strong> {limit !== null && <span class="muted">of {bytes(limit)}</span>}
        </p>
        {limit !== null && <Meter label={`${title} in use`} value={use} max={limit} />}
        <p class="muted">{statePastLimit ? `Past the limit: ${STATES[statePastLimit].toLowerCase()}.` : 'No limit.'}</p>
        {override && (
          <Notice tone="warn">
            Overridden: {STATES[override.state].toLowerCase()}. It ends <Time value={override.deadline} />.
          </Notice>
        )}
        {editable && (
          <div class="actions start">
            <Button
              label={limit === null ? 'Set limit' : 'Change'}
              subject={`of ${title}`}
              run={() => askLimit(place, metric, quota)}
            />
            {override ? (
              <Button label="End override" subject={`of ${title}`} run={() => put(place, metric, 'override')} />
            ) : (
              <Button label="Override" subject={title} run={() => askOverride(place, metric)} />
            )}
            {limit !== null && (
              <Button
                look="quiet"
                icon="trash"
                label="Remove limit"
                subject={`of ${title}`}
                run={() => put(place, metric, 'limit')}
              />
            )}
          </div>
        )}
      </div>
    </Card>
  );
}

export function Quotas({ place, session }: PageProps): VNode {
  const report = useLoad(() => get<QuotaReport>(at(place, 'quota')), [], 5);
  const editable = place.length > session.top.length;
  return (
    <>
      <Await of={report}>
        {(quotas) => (
          <div class="trio">
            {(Object.keys(METRICS) as QuotaMetric[]).map((metric) => (
              <QuotaCard key={metric} place={place} metric={metric} quota={quotas[metric]} editable={editable} />
            ))}
          </div>
        )}
      </Await>
      <p class="muted">
        {place.length > 1 && 'The quotas of the levels above apply too. '}
        {!editable && `Only the level above can change the quotas of this ${kindOf(place)}.`}
      </p>
    </>
  );
}
