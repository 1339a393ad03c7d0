import { addUsage, isNoUsage, noUsage } from '../catalog/changes.ts';
import { childrenOf, contextKey, deletedContexts } from '../catalog/keys/contexts.ts';
import { metersUnder, OWN } from '../catalog/keys/metering.ts';
import { historiesIn, objectsIn, versionsOf } from '../catalog/keys/objects.ts';
import { deadJobs, wholeOutbox } from '../catalog/keys/work.ts';
import { usageOf } from '../catalog/object-edit.ts';
import type { Usage } from '../catalog/rows.ts';
import { scan } from '../catalog/scan.ts';
import { BUILT_IN_CHILD, describe, ROOT } from '../catalog/scope.ts';
import { uploadHoldings } from '../catalog/uploads.ts';
import type { Table } from '../engines/table.ts';
import { entriesOfChanges } from '../jobs/metering.ts';
import type { Services } from '../services.ts';
import { BUCKET_DEPTH, entriesOf, meterAt, metersAlong, queuedEntries } from './meters.ts';
import type { Entry } from './rows.ts';
import { changeOf } from './sample.ts';

export interface Disagreement {
  /** Such as `bucket "photos"`. */
  what: string;
  path: string[];
  counted: Usage;
  /** With what is still queued. */
  metered: Usage;
}

export interface Recount {
  total: Usage;
  /** Changes of usage that metering has yet to apply. They are no disagreement. */
  queued: number;
  disagreements: Disagreement[];
}

async function unappliedEntries(table: Table): Promise<Entry[]> {
  const entries: Entry[] = [];
  for (const shard of wholeOutbox()) {
    for await (const { value } of scan(table, shard)) entries.push(...entriesOfChanges(value));
  }
  for await (const { value } of scan(table, deadJobs)) entries.push(...entriesOf(value));
  const queued = await queuedEntries(table, Number.MAX_SAFE_INTEGER);
  return entries.concat(queued).filter(({ sample }) => !isNoUsage(changeOf(sample)));
}

/** What one bucket or domain holds itself. */
async function countContents(services: Services, uuid: string): Promise<Usage> {
  const { table } = services;
  const usage = noUsage();
  for await (const holding of uploadHoldings(services, uuid)) addUsage(usage, holding.usage);
  for await (const { value } of scan(table, objectsIn(uuid))) addUsage(usage, usageOf(value));
  for await (const history of scan(table, historiesIn(uuid))) {
    if (history.value.versions === 0) continue;
    for await (const { value } of scan(table, versionsOf(uuid, history.sk))) addUsage(usage, usageOf(value));
  }
  return usage;
}

/** Children that are live, deleted, or known only to the meters. */
async function everyChild(table: Table, path: string[]): Promise<Set<string>> {
  const uuid = path.at(-1) ?? ROOT;
  const builtIn = BUILT_IN_CHILD[uuid];
  const children = new Set(builtIn ? [builtIn] : []);
  for await (const { value } of scan(table, childrenOf(uuid))) children.add(value);
  for await (const { sk } of scan(table, metersUnder(uuid))) if (sk !== OWN) children.add(sk);
  for await (const { sk, value } of scan(table, deletedContexts, { prefix: [...path, ''].join('/') })) {
    if (sk === [...path, value].join('/')) children.add(value);
  }
  return children;
}

/** Counts everything in the catalog, and compares it with every meter. It is exact only while nothing is changing. */
export async function recount(services: Services): Promise<Recount> {
  const { table } = services;
  const entries = await unappliedEntries(table);
  const unapplied = new Map<string, Usage>();
  for (const { path, sample } of entries) {
    for (const { pk, sk } of metersAlong(path)) {
      unapplied.set(pk + sk, addUsage(unapplied.get(pk + sk) ?? noUsage(), changeOf(sample)));
    }
  }
  const disagreements: Disagreement[] = [];

  async function compare(path: string[], counted: Usage): Promise<void> {
    const key = meterAt(path);
    const metered = addUsage(
      (await table.get(key))?.value.level ?? noUsage(),
      unapplied.get(key.pk + key.sk) ?? noUsage(),
    );
    if (isNoUsage(addUsage({ ...metered }, counted, -1))) return;
    const uuid = path.findLast((step) => step !== OWN) ?? ROOT;
    const context = (await table.get(contextKey(uuid)))?.value;
    const what = (context ? describe(context) : `context ${uuid}`) + (key.sk === OWN ? ', outside its children' : '');
    disagreements.push({ what, path, counted: { ...counted }, metered });
  }

  async function visit(path: string[]): Promise<Usage> {
    const total = await countContents(services, path.at(-1) ?? ROOT);
    if (path.length < BUCKET_DEPTH) {
      await compare([...path, OWN], total);
      for (const child of await everyChild(table, path)) addUsage(total, await visit([...path, child]));
    }
    if (path.length > 0) await compare(path, total);
    return total;
  }

  return { total: await visit([]), queued: entries.length, disagreements };
}
