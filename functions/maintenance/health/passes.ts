import { Batch } from '../../../shared/catalog/batch.ts';
import { appliedPolicyKey, passes } from '../../../shared/catalog/keys/nodes.ts';
import { LEASE_MARGIN_MILLISECONDS } from '../../../shared/catalog/leases.ts';
import { isLive, ROOT, scopeOf } from '../../../shared/catalog/scope.ts';
import { keyIn, unchanged } from '../../../shared/engines/table.ts';
import { randomHex } from '../../../shared/ids.ts';
import { type Pass, type PassKind, passJob } from '../../../shared/jobs/health.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import { ownPolicyText } from '../../../shared/nodes/policy.ts';
import type { Services } from '../../../shared/services.ts';
import { NODE_SETTINGS } from '../../../shared/settings/nodes.ts';
import type { Setting } from '../../../shared/settings/setting.ts';
import { readSettings } from '../../../shared/settings/store.ts';
import { applyPolicy } from './policy.ts';
import { rebuildVolume, topUpShort } from './rebuild.ts';
import { scrub } from './scrub.ts';
import { collectOrphans, drainVolume } from './survey.ts';
import type { Walk } from './walk.ts';

const WALKS: Record<PassKind, Walk> = {
  rebuild: rebuildVolume,
  short: topUpShort,
  drain: drainVolume,
  orphans: collectOrphans,
  scrub,
  policy: applyPolicy,
};

const { replicas, encoding, minStreamSize, minParity, conversionPercentage, convertToPolicy } = NODE_SETTINGS;
const POLICY_SETTINGS: Setting[] = [
  replicas,
  encoding,
  minStreamSize,
  minParity,
  conversionPercentage,
  convertToPolicy,
];

export type NewPass = Pick<Pass, 'kind' | 'subject' | 'cause'> & Partial<Pass>;

export const passName = ({ kind, subject }: NewPass): string => (subject ? `${kind}#${subject}` : kind);

/** Stages the start of a pass, in place of any of its name. */
export function stagePass(batch: Batch, given: NewPass, delayMilliseconds = 0): Batch {
  const nextAt = batch.services.clock.now() + delayMilliseconds;
  const pass: Pass = { startedAt: nextAt, counts: {}, ...given, run: randomHex(16), nextAt };
  const name = passName(pass);
  return batch.put(keyIn(passes, name), pass).schedule(passJob, { name, run: pass.run }, nextAt);
}

/** Does one page of a pass, and books the next. */
export const runPass: Handler<{ name: string; run: string }> = async (job, services) => {
  const row = await services.table.get(keyIn(passes, job.payload.name));
  if (row?.value.run !== job.payload.run || row.value.finishedAt) return;
  const step = await WALKS[row.value.kind](services, row.value);
  const now = services.clock.now();
  const counts = { ...row.value.counts };
  for (const [name, count] of Object.entries(step.counts ?? {})) counts[name] = (counts[name] ?? 0) + count;
  const pass = { ...row.value, counts, cursor: step.cursor };
  const batch = new Batch(services);
  if (step.cursor !== undefined) {
    const nextAt = now + Math.max(0, Math.round(step.pauseMilliseconds ?? 0));
    batch.put(row, { ...pass, nextAt }, row.version).schedule(passJob, job.payload, nextAt);
  } else if (pass.kind === 'policy' && pass.subject) batch.remove(row, row.version);
  else batch.put(row, { ...pass, nextAt: undefined, finishedAt: now }, row.version);
  await job.finish(batch);
};

/** What a context itself says of protection, as a text that is empty if it says nothing. */
async function ownPolicy(services: Services, uuid: string): Promise<string> {
  if (uuid === ROOT) {
    const settings = await readSettings(services);
    const changed = POLICY_SETTINGS.filter((setting) => settings(setting) !== setting.default);
    return changed.map((setting) => `${setting.name}=${settings(setting)}`).join();
  }
  const scope = await scopeOf(services, uuid);
  return scope && isLive(scope) ? ownPolicyText(scope.context.headers) : '';
}

/** Starts a policy pass under each changed context whose protection policy is not what it was. */
export const noticePolicy: Handler<{ contexts: string[] }> = async (job, services) => {
  services.leases.forget();
  for (const uuid of job.payload.contexts) {
    const key = appliedPolicyKey(uuid);
    const [row, policy] = [await services.table.get(key), await ownPolicy(services, uuid)];
    if (policy === (row?.value ?? '')) continue;
    const batch = new Batch(services);
    if (policy) batch.put(key, policy, unchanged(row));
    else batch.remove(key, unchanged(row));
    // Other nodes go on writing under the old policy until their leases end.
    const delay = services.alone ? 0 : LEASE_MARGIN_MILLISECONDS;
    await stagePass(batch, { kind: 'policy', subject: uuid === ROOT ? undefined : uuid }, delay).commit();
  }
};
