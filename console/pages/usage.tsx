import type { VNode } from 'preact';
import { get, send } from '../api/http.ts';
import {
  currentUse,
  historyOf,
  METRICS,
  type Metric,
  RANGES,
  type Range,
  type Span,
  spanOf,
  type UsageRow,
  usagePath,
} from '../api/usage.ts';
import { capitalised, sum } from '../format.ts';
import type { PageProps } from '../pages.ts';
import { childKindOf, type Place } from '../place.ts';
import { linkTo } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { Chart, periodLabel } from '../ui/chart.tsx';
import { useLoad } from '../ui/load.ts';
import { Await, Badge, Card, Empty, Named, Switch } from '../ui/parts.tsx';
import { Table } from '../ui/table.tsx';

const MAX_CHILDREN = 50;

const choiceOf = <T extends object>(table: T, given: string | null, fallback: keyof T): keyof T =>
  given && Object.hasOwn(table, given) ? (given as keyof T) : fallback;
const optionsOf = (table: Record<string, { label: string }>): [string, string][] =>
  Object.entries(table).map(([id, { label }]) => [id, label]);

/** The server writes the file, so it is the same as the one that a billing script gets. */
async function exportCsv(place: Place, metric: Metric, { from, to, groupBy }: Span, ...form: string[]): Promise<void> {
  const reply = await send('GET', usagePath(place, metric, ...form), { query: { from, to, groupBy, format: 'csv' } });
  const href = URL.createObjectURL(await reply.blob());
  const download = `${[place.at(-1) ?? 'cluster', metric, ...form, from.slice(0, 10)].join('-')}.csv`;
  Object.assign(document.createElement('a'), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function Children({ place, metric, range }: { place: Place; metric: Metric; range: Range }): VNode {
  const kind = childKindOf(place);
  const { label, format, isLevel } = METRICS[metric];
  const amountOf = (row: UsageRow): number => row[metric] ?? 0;
  const children = useLoad(
    async () => {
      const { from, to } = spanOf(range);
      const rows = await (isLevel
        ? get<UsageRow[]>(usagePath(place, metric, 'current', 'children'))
        : get<UsageRow[]>(usagePath(place, metric, 'children'), { from, to }));
      return rows.filter(amountOf).sort((a, b) => amountOf(b) - amountOf(a));
    },
    [metric, range],
    10,
  );
  const total = sum(children.data?.map(amountOf) ?? []);
  function nameOf({ [kind]: name, formerName }: UsageRow): VNode {
    if (formerName)
      return (
        <>
          <Named icon={kind}>{formerName}</Named> <Badge tone="plain">deleted</Badge>
        </>
      );
    return name ? (
      <Named icon={kind} href={linkTo('usage', [...place, name], { metric, range })}>
        {name}
      </Named>
    ) : (
      <span class="muted">In no {kind}</span>
    );
  }
  return (
    <Card
      title={`By ${kind}`}
      note={`${isLevel ? 'Now' : `In the last ${RANGES[range].label}`}${(children.data?.length ?? 0) > MAX_CHILDREN ? `. The largest ${MAX_CHILDREN}; the CSV has all` : ''}`}
      actions={
        <Button
          icon="download"
          label={`Export CSV by ${kind}`}
          run={() => exportCsv(place, metric, spanOf(range), 'children')}
        />
      }
    >
      <Await of={children}>
        {(rows) => (
          <Table
            rows={rows.slice(0, MAX_CHILDREN)}
            keyOf={(row) => row[kind] ?? ''}
            empty={
              <Empty icon="usage" title="No usage yet">
                Figures appear a few seconds after the first request.
              </Empty>
            }
            columns={[
              { title: capitalised(kind), cell: nameOf },
              {
                title: 'Share',
                cell: (row) => (
                  <span class="gauge">
                    <progress aria-label="Share" value={amountOf(row)} max={total} />{' '}
                    {Math.round((100 * amountOf(row)) / total)}%
                  </span>
                ),
              },
              { title: label, kind: 'number', cell: (row) => format(amountOf(row)) },
            ]}
          />
        )}
      </Await>
    </Card>
  );
}

export function Usage({ place, query }: PageProps): VNode {
  const [metric, range] = [
    choiceOf(METRICS, query.get('metric'), 'bytesSize'),
    choiceOf(RANGES, query.get('range'), 'day'),
  ];
  const { label, format, isLevel } = METRICS[metric];
  const usage = useLoad(
    async () => {
      const span = spanOf(range);
      const [values, now] = await Promise.all([
        historyOf(place, metric, span),
        isLevel ? currentUse(place, metric) : undefined,
      ]);
      return { span, values, headline: now ?? sum(values) };
    },
    [metric, range],
    5,
  );
  return (
    <>
      <div class="toolbar">
        <Switch
          label="Metric"
          current={metric}
          options={optionsOf(METRICS)}
          linkOf={(id) => linkTo('usage', place, { metric: id, range })}
        />
        <Switch
          label="Period"
          current={range}
          options={optionsOf(RANGES)}
          linkOf={(id) => linkTo('usage', place, { metric, range: id })}
        />
      </div>
      <Card
        title={label}
        note={`The ${isLevel ? 'average' : 'total'} of each ${RANGES[range].groupBy}`}
        actions={<Button icon="download" label="Export CSV" run={() => exportCsv(place, metric, spanOf(range))} />}
      >
        <Await of={usage}>
          {({ span, values, headline }) => (
            <>
              <p class="body headline">
                <strong class="figure">{format(headline)}</strong>{' '}
                <span class="muted">{isLevel ? 'now' : `in the last ${RANGES[range].label}`}</span>
              </p>
              <Chart metric={metric} span={span} values={values} height={260} />
              <details>
                <summary>The chart as a table</summary>
                <Table
                  rows={span.starts.map((start, index) => ({ start, value: values[index] ?? 0 })).reverse()}
                  keyOf={({ start }) => String(start)}
                  columns={[
                    { title: capitalised(span.groupBy), cell: ({ start }) => periodLabel(span, start) },
                    { title: label, kind: 'number', cell: ({ value }) => format(value) },
                  ]}
                />
              </details>
            </>
          )}
        </Await>
      </Card>
      {place.length < 3 && <Children place={place} metric={metric} range={range} />}
    </>
  );
}
