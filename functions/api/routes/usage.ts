import * as z from 'zod';
import type { Arguments } from '../../../shared/arguments.ts';
import { choiceOf } from '../../../shared/arguments.ts';
import { horizonKey } from '../../../shared/catalog/keys/metering.ts';
import { taskKey } from '../../../shared/catalog/keys/work.ts';
import { SYSTEM_DOMAIN, scopeOf } from '../../../shared/catalog/scope.ts';
import { DAY, HOUR } from '../../../shared/clock.ts';
import { SkepError } from '../../../shared/errors.ts';
import { isoTimeOrNull } from '../../../shared/iso-time.ts';
import { toCsv } from '../../../shared/metering/csv.ts';
import { isStorageMetric, METRICS } from '../../../shared/metering/sample.ts';
import type { Span } from '../../../shared/metering/series.ts';
import { currentUsage, labelColumns, type Subject, type UsageRow, usageOver } from '../../../shared/metering/usage.ts';
import type { Services } from '../../../shared/services.ts';
import { METERING_SETTINGS } from '../../../shared/settings/metering.ts';
import { readSettings } from '../../../shared/settings/store.ts';
import { oldestDueSeconds, oldestOutboxSeconds } from '../../maintenance/backlog.ts';
import { RETENTION_TASK, ROLL_UP_TASK } from '../../metering/work.ts';
import { type Call, type Route, route } from '../route.ts';

const ACTIONS = { root: 'ListTenants', tenant: 'GetTenant', domain: 'GetDomain', bucket: 'GetBucket' } as const;
const STEPS = { hour: HOUR, day: DAY };

const FORMAT = { format: '`json` (the default) or `csv`.' };
const RANGE = {
  from: 'The start, such as 2026-07-01T00:00Z.',
  to: 'The end, which is not included.',
  groupBy: '`hour` or `day`. Without it the range is one value.',
};

const LABELS = ['tenant', 'domain', 'bucket', 'formerName', 'timestamp'];
const ROWS = z.array(
  z
    .object(
      Object.fromEntries([...LABELS.map((name) => [name, z.string()]), ...METRICS.map((name) => [name, z.int()])]),
    )
    .partial(),
);

/** `either` is current unless it is given a range. */
interface Form {
  path: string;
  summary: string;
  time: 'range' | 'current' | 'either';
  of: 'context' | 'children' | 'untenanted';
}

const FORMS: Form[] = [
  { path: '', time: 'range', of: 'context', summary: 'Usage over a range: traffic summed, storage averaged' },
  { path: '/children', time: 'range', of: 'children', summary: 'Usage over a range, for each child' },
  { path: '/current', time: 'current', of: 'context', summary: 'What is stored now' },
  { path: '/current/children', time: 'current', of: 'children', summary: 'What is stored now, for each child' },
  { path: '/untenanted', time: 'either', of: 'untenanted', summary: 'Usage of objects in no domain' },
  { path: '/untenanted/current', time: 'current', of: 'untenanted', summary: 'What is stored now in no domain' },
];

function spanOf(args: Arguments): Span {
  const [from, to, groupBy] = [args.time('from'), args.time('to'), args.get('groupby')];
  if (to <= from) throw new SkepError('badArgument', 'The argument to must be later than from.');
  return { from, to, step: groupBy ? STEPS[choiceOf('groupBy', ['hour', 'day'], groupBy)] : undefined };
}

/** Undefined if what is asked about has no place under the context in the path. */
async function subjectOf({ services, scope }: Call, { of }: Form): Promise<Subject | undefined> {
  if (of === 'context') return { scope, children: false };
  if (of === 'children') return scope.bucket ? undefined : { scope, children: true };
  const outside = await scopeOf(services, SYSTEM_DOMAIN);
  return outside?.chain.some(({ uuid }) => uuid === scope.context.uuid)
    ? { scope: outside, children: false }
    : undefined;
}

async function answerUsage(call: Call, form: Form): Promise<UsageRow[] | Response> {
  const { services, params, args, scope } = call;
  const metric = choiceOf('metric', METRICS, params.metric);
  const format = choiceOf('format', ['json', 'csv'], args.get('format')?.toLowerCase() ?? 'json');
  const ranged = form.time === 'range' || (form.time === 'either' && (args.has('from') || args.has('to')));
  const span = ranged ? spanOf(args) : undefined;
  const subject = await subjectOf(call, form);
  let rows: UsageRow[];
  if (span) rows = subject ? await usageOver(services, subject, metric, span) : [];
  else if (isStorageMetric(metric)) rows = subject ? await currentUsage(services, subject, metric) : [];
  else throw new SkepError('badArgument', `The metric ${metric} has no current value. Ask for it with from and to.`);
  if (format === 'json') return rows;
  const labels = labelColumns(subject ?? { scope, children: false });
  const columns = [
    ...labels,
    ...(span?.step ? ['timestamp'] : []),
    metric,
    ...(labels.length > 0 ? ['formerName'] : []),
  ];
  const headers = {
    'Content-Type': 'text/csv; charset=utf-8',
    'Content-Disposition': `attachment; filename="${metric}.csv"`,
  };
  return new Response(toCsv(columns, rows), { headers });
}

async function readStatus(services: Services): Promise<object> {
  const { table } = services;
  const [setting, horizon, [rollUp, retention], ...lags] = await Promise.all([
    readSettings(services),
    table.get(horizonKey),
    table.getMany([ROLL_UP_TASK, RETENTION_TASK].map(({ name }) => taskKey(name))),
    oldestDueSeconds(services, 'metering'),
    oldestOutboxSeconds(services),
  ]);
  return {
    enabled: setting(METERING_SETTINGS.enabled),
    lagSeconds: Math.max(...lags),
    lastRollUp: isoTimeOrNull(rollUp?.value.startedAt),
    lastMaintenance: isoTimeOrNull(retention?.value.startedAt),
    retentionDays: setting(METERING_SETTINGS.retentionDays),
    historyFrom: isoTimeOrNull(horizon?.value),
  };
}

export const USAGE_ROUTES: Route[] = [
  route({
    method: 'GET',
    under: 'root',
    path: '/meter/status',
    summary: 'How far metering lags, and when it was last maintained',
    action: 'public',
    // Anyone may ask, so the reads are shared.
    handle: ({ services }) => services.leases.cached('meter-status', () => readStatus(services)),
  }),
  ...(['root', 'tenant', 'domain', 'bucket'] as const).flatMap((under) =>
    FORMS.map((form) =>
      route({
        method: 'GET',
        under,
        path: `/meter/usage/{metric}${form.path}`,
        summary: form.summary,
        action: ACTIONS[under],
        findsDeleted: true,
        answers: ROWS,
        query: form.time === 'current' ? FORMAT : { ...RANGE, ...FORMAT },
        handle: (call) => answerUsage(call, form),
      }),
    ),
  ),
];
