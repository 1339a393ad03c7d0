import { POLICY } from '../../../shared/access/policy.ts';
import { Batch } from '../../../shared/catalog/batch.ts';
import { listChildren, updateContext } from '../../../shared/catalog/contexts.ts';
import { readDocument, stageDocument } from '../../../shared/catalog/documents.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import {
  isLive,
  parentScope,
  ROOT,
  type Scope,
  SYSTEM_DOMAIN,
  SYSTEM_TENANT,
  scopeFrom,
  scopeOf,
} from '../../../shared/catalog/scope.ts';
import { DAY, SECOND } from '../../../shared/clock.ts';
import { IDSYS } from '../../../shared/identity/idsys.ts';
import { checkAccessBelowJob, checkAccessJob } from '../../../shared/jobs/findings.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import type { Services } from '../../../shared/services.ts';
import { on, type Work } from '../../work.ts';
import { FINDINGS, type Report } from './finding.ts';
import { inspect } from './inspect.ts';

const CHILDREN_PER_JOB = 50;

const basisOf = ({ kind, documents }: Context): string =>
  kind === 'bucket' ? '' : (documents[POLICY.name] ?? '') + (documents[IDSYS.name] ?? '');

async function reportOn(services: Services, scope: Scope): Promise<Report | undefined> {
  const report = { findings: await inspect(services, scope), basis: basisOf(scope.context) };
  return report.findings.length > 0 || report.basis ? report : undefined;
}

/** Writes only where the result is new, which for most contexts is never. */
async function check(services: Services, scope: Scope): Promise<void> {
  const before = await readDocument(services, scope.context, FINDINGS);
  if (JSON.stringify(await reportOn(services, scope)) === JSON.stringify(before)) return;
  const above = scope.tenant ? parentScope(scope).chain : [];
  const record = async (context: Context, batch: Batch): Promise<void> => {
    if (context.deleted) return;
    // Again, on the row that this commit depends on, so that a slow check cannot overwrite a newer one.
    stageDocument(batch, context, FINDINGS.name, await reportOn(services, scopeFrom(above, context)));
    if (basisOf(context) !== (before?.basis ?? '')) batch.schedule(checkAccessBelowJob, { parent: context.uuid });
  };
  await updateContext(services, scope, record, { quiet: true });
}

const checkAccess: Handler<{ uuids: string[] }> = async ({ payload }, services) => {
  if (!services.alone) services.leases.forget();
  for (const uuid of payload.uuids) {
    const scope = await scopeOf(services, uuid);
    if (scope && isLive(scope)) await check(services, scope);
  }
};

const checkAccessBelow: Handler<{ parent: string; marker?: string }> = async (job, services) => {
  const { parent, marker } = job.payload;
  if (!services.alone) services.leases.forget();
  const scope = await scopeOf(services, parent);
  if (!scope || !isLive(scope)) return;
  const children = await listChildren(services, scope.context, { marker, limit: CHILDREN_PER_JOB });
  const batch = new Batch(services);
  for (const child of children) {
    await check(services, scopeFrom(scope.chain, child));
    if (child.kind !== 'bucket') batch.schedule(checkAccessBelowJob, { parent: child.uuid });
  }
  if (parent === ROOT && marker === undefined) batch.schedule(checkAccessBelowJob, { parent: SYSTEM_TENANT });
  if (children.length === CHILDREN_PER_JOB)
    batch.schedule(checkAccessBelowJob, { parent, marker: children.at(-1)?.name });
  await job.finish(batch);
};

export const FINDINGS_WORK: Work = {
  handlers: [on(checkAccessJob, checkAccess), on(checkAccessBelowJob, checkAccessBelow)],
  tasks: [
    {
      name: 'access-findings',
      // A policy also goes stale when a tenant that it names comes or goes, which is no change of its own.
      periodSeconds: DAY / SECOND,
      async run(services) {
        const batch = new Batch(services).schedule(checkAccessJob, { uuids: [ROOT, SYSTEM_DOMAIN] });
        await batch.schedule(checkAccessBelowJob, { parent: ROOT }).commit();
        return 'started a check of every policy';
      },
    },
  ],
};
