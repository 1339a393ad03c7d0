import { inBatches, mapConcurrently } from '../batches.ts';
import { contextKey } from '../catalog/keys/contexts.ts';
import { horizonKey, metersUnder, OWN } from '../catalog/keys/metering.ts';
import type { Context } from '../catalog/rows.ts';
import { firstRows } from '../catalog/scan.ts';
import { isLive, parentScope, type Scope } from '../catalog/scope.ts';
import type { Row, Table } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import { LIMITS } from '../limits.ts';
import type { Services } from '../services.ts';
import { readHistories } from './history.ts';
import { meterAt } from './meters.ts';
import type { Meter } from './rows.ts';
import { type Metric, STORAGE_METRICS, type StorageMetric } from './sample.ts';
import { edgesOf, type Span, seriesOf } from './series.ts';
import { floorTo } from './tiers.ts';

const LEVELS = ['tenant', 'domain', 'bucket'] as const;

type Labels = Partial<Record<(typeof LEVELS)[number] | 'formerName', string>>;
export type UsageRow = Labels & { timestamp?: string } & Partial<Record<Metric, number>>;

/** A context as a whole, or each of its children. */
export interface Subject {
  scope: Scope;
  children: boolean;
}

/** Whose figures a row gives: one meter's, or for the root those of all tenants. */
interface Line {
  labels: Labels;
  meters: Row<Meter>[];
  gone?: boolean;
}

/** The columns that the rows about a subject can have, besides time and value. */
export const labelColumns = ({ scope, children }: Subject): string[] =>
  LEVELS.slice(0, scope.path.length + (children ? 1 : 0));

/** A deleted context, and all below it, goes by its UUID: its name may be another's by now. */
function labelsOf(chain: Context[]): Labels {
  const labels: Labels = {};
  let gone = false;
  for (const { kind, name, uuid, deleted } of chain) {
    gone ||= deleted !== undefined;
    if (kind !== 'root') labels[kind] = gone ? uuid : name;
  }
  return gone ? { ...labels, formerName: chain.at(-1)?.name } : labels;
}

async function childLines(table: Table, scope: Scope, meters: Row<Meter>[]): Promise<Line[]> {
  const level = LEVELS[scope.path.length] ?? 'bucket';
  const { formerName: _, ...above } = labelsOf(scope.chain);
  const pages = await mapConcurrently(inBatches(meters, 100), 8, (page) =>
    table.getMany(page.map(({ sk }) => contextKey(sk))),
  );
  const contexts = pages.flat();
  const lines = meters.map((meter, index): Line => {
    const context = contexts[index]?.value;
    const unnamed = { ...above, [level]: meter.sk === OWN ? '' : meter.sk };
    const labels = context ? labelsOf([...scope.chain, context]) : unnamed;
    return { labels, meters: [meter], gone: !context || context.deleted !== undefined || !isLive(scope) };
  });
  return lines.sort((a, b) => ((a.labels[level] ?? '') < (b.labels[level] ?? '') ? -1 : 1));
}

async function linesOf(table: Table, { scope, children }: Subject): Promise<Line[]> {
  if (!children && scope.path.length > 0) {
    const meter = await table.get(meterAt(scope.path));
    return [{ labels: labelsOf(scope.chain), meters: meter ? [meter] : [] }];
  }
  const meters = await firstRows(table, metersUnder(scope.context.uuid), LIMITS.usageRows + 1);
  if (meters.length > LIMITS.usageRows) {
    throw new SkepError('badRequest', `More than ${LIMITS.usageRows} children have usage. Ask about each on its own.`);
  }
  return children ? childLines(table, scope, meters) : [{ labels: {}, meters }];
}

/** What is stored now. A deleted child is listed until nothing of it is left. */
export async function currentUsage({ table }: Services, subject: Subject, metric: StorageMetric): Promise<UsageRow[]> {
  const { level } = STORAGE_METRICS[metric];
  return (await linesOf(table, subject)).flatMap(({ labels, meters, gone }) => {
    if (gone && meters.every(({ value }) => value.level.objects === 0 && value.level.bytes === 0)) return [];
    return [{ ...labels, [metric]: meters.reduce((sum, { value }) => sum + value.level[level], 0) }];
  });
}

/** A metric over a span, in order of time and then of name. What has no data has no row. */
export async function usageOver(services: Services, subject: Subject, metric: Metric, span: Span): Promise<UsageRow[]> {
  const { table, clock } = services;
  const [lines, horizon] = await Promise.all([linesOf(table, subject), table.get(horizonKey)]);
  const now = clock.now();
  const groups = span.step ? (Math.min(span.to, now) - Math.max(span.from, horizon?.value ?? 0)) / span.step : 1;
  if (groups * Math.max(lines.length, 1) > LIMITS.usageRows) {
    const advice = 'Shorten the range between from and to, or choose a longer groupBy.';
    throw new SkepError('badArgument', `The answer could have more than ${LIMITS.usageRows} rows. ${advice}`);
  }
  const edges = edgesOf(span, now, horizon?.value ?? 0);
  if (edges.length === 0) return [];
  const { uuid } = (subject.children ? subject.scope : parentScope(subject.scope)).context;
  const all = lines.flatMap(({ meters }) => meters);
  const histories = await readHistories(table, uuid, all, edges);
  const series = lines.map(({ meters }) => {
    const samples = meters.flatMap(({ sk }) => histories.get(sk) ?? []);
    return seriesOf(metric, samples, edges, now);
  });
  const rows: UsageRow[] = [];
  for (const [group, start] of edges.slice(0, -1).entries()) {
    const timestamp = span.step ? new Date(floorTo(start, span.step)).toISOString() : undefined;
    for (const [index, { labels }] of lines.entries()) {
      const value = series[index]?.[group];
      if (value === undefined) continue;
      const row: UsageRow = Object.assign({}, labels);
      if (timestamp) row.timestamp = timestamp;
      row[metric] = value;
      rows.push(row);
    }
  }
  return rows;
}
